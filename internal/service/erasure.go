package service

func newErasure(*environment) (Role, error) { return nil, nil } // SKELETON
