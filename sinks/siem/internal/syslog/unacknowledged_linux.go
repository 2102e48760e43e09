package syslog

import (
	"errors"
	"net"

	"golang.org/x/sys/unix"
)

// unacknowledged returns how many bytes the peer's TCP has yet to confirm, or
// the error if it has reset the connection.
func unacknowledged(conn *net.TCPConn) (left int, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var queueErr, socketErr error
	var code int
	err = raw.Control(func(fd uintptr) {
		left, queueErr = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ)
		code, socketErr = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_ERROR)
	})
	if code != 0 {
		return 0, unix.Errno(code)
	}
	if queueErr != nil {
		left = 0 // some sandboxed kernels do not tell
	}
	return left, errors.Join(err, socketErr)
}
