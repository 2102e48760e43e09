package service

func newAPI(*environment) (Role, error) { return nil, nil } // SKELETON
