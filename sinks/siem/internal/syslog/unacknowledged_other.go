//go:build !linux

package syslog

import "net"

// unacknowledged has no portable answer, so here the orderly close must do.
func unacknowledged(*net.TCPConn) (left int, err error) { return 0, nil }
