package testenv

import (
	"fmt"
	"os"
	"runtime"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// Terminal opens a pseudo-terminal. What is written to keyboard is read from terminal.
func Terminal(t testing.TB) (keyboard, terminal *os.File) {
	// These are Linux's TIOCSPTLCK and TIOCGPTN, which package unix does not define on other systems.
	const unlock, getNumber = 0x40045431, 0x80045430
	if runtime.GOOS != "linux" {
		t.Skip("opening a pseudo-terminal is written for Linux only")
	}
	open := func(path string) *os.File {
		file, err := os.OpenFile(path, os.O_RDWR|syscall.O_NOCTTY, 0)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { file.Close() })
		return file
	}
	keyboard = open("/dev/ptmx")
	number, err := unix.IoctlGetInt(int(keyboard.Fd()), getNumber)
	if err == nil {
		err = unix.IoctlSetPointerInt(int(keyboard.Fd()), unlock, 0)
	}
	if err != nil {
		t.Fatal(err)
	}
	return keyboard, open(fmt.Sprint("/dev/pts/", number))
}
