package service

func newSigner(*environment) (Role, error) { return nil, nil } // SKELETON
