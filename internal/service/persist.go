package service

func newPersist(*environment) (Role, error) { return nil, nil } // SKELETON
