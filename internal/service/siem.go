package service

func newSIEM(*environment) (Role, error) { return nil, nil } // SKELETON
