package service

func newAlerts(*environment) (Role, error) { return nil, nil } // SKELETON
