// Package pgserver runs a real PostgreSQL server for `auditpipe dev` and the
// tests. The server listens on loopback, asks for a password, and never
// outlives the process that started it.
package pgserver

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/auditpipe/auditpipe/internal/platform/childproc"
)

const (
	host      = "127.0.0.1"
	superuser = "postgres"

	// stopWait is how long a clean shutdown gets before an immediate one.
	stopWait = 30 * time.Second
)

// Options says which server to run. Only Dir is required.
type Options struct {
	// Dir holds the data, the password and the log. It is made if need be.
	Dir string
	// Port is where to listen; zero picks a free one.
	Port int
	// Download is the major version to download and run, whatever is installed.
	// Zero takes the version that made the data, else the newest one installed,
	// else a download.
	Download int
	// Programs, if set, is the directory of the one installation to use.
	Programs string
	// Settings are server parameters, such as shared_buffers.
	Settings map[string]string
	// Throwaway trades durability for speed: the data starts as a copy of a
	// cached empty cluster, and fsync is off unless Settings turns it on.
	Throwaway bool
	// Logger gets a message when a download starts. It may be nil.
	Logger *slog.Logger
}

// Server is a running PostgreSQL.
type Server struct {
	// Port is where it listens.
	Port int
	// Major is its major version.
	Major int

	password string
	log      string
	process  *childproc.Process
}

// Start returns once the server accepts connections.
func Start(ctx context.Context, options Options) (*Server, error) {
	if options.Logger == nil {
		options.Logger = slog.New(slog.DiscardHandler)
	}
	dir, err := openServerDir(ctx, options.Dir)
	if err != nil {
		return nil, err
	}
	defer dir.close()

	made, err := dir.dataVersion()
	if err != nil {
		return nil, err
	}
	programs, err := choosePrograms(ctx, made, options)
	if err != nil {
		return nil, err
	}
	switch {
	case made != 0:
		err = dir.clearPIDFile()
	case options.Throwaway:
		err = dir.copyTemplate(ctx, programs)
	default:
		err = dir.initialise(ctx, programs)
	}
	if err != nil {
		return nil, err
	}
	if err := dir.chown(dataName); err != nil {
		return nil, err
	}

	for attempt := 1; ; attempt++ {
		port := options.Port
		if port == 0 {
			if port, err = FreePort(); err != nil {
				return nil, err
			}
		}
		server, err := launch(ctx, dir, programs, port, options)
		lostThePort := err != nil && options.Port == 0 && !portIsFree(port)
		if !lostThePort || attempt == 3 {
			return server, err
		}
	}
}

func launch(ctx context.Context, dir *serverDir, programs programs, port int, options Options) (*Server, error) {
	password, err := os.ReadFile(dir.path(passwordName))
	if err != nil {
		return nil, fmt.Errorf("read PostgreSQL's password: %w", err)
	}
	server := &Server{Port: port, Major: programs.major, password: string(password), log: dir.path(logName)}
	log, err := os.OpenFile(server.log, os.O_CREATE|os.O_WRONLY|os.O_TRUNC|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()

	settings := map[string]string{}
	if options.Throwaway {
		settings["fsync"] = "off"
	}
	maps.Copy(settings, options.Settings)
	settings["listen_addresses"], settings["port"], settings["unix_socket_directories"] = host, strconv.Itoa(port), ""
	args := []string{"-D", dir.childPath(dataName)}
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		args = append(args, "-c", name+"="+settings[name])
	}
	cmd := dir.command(programs.path("postgres"), args...)
	cmd.Stdout, cmd.Stderr = log, log
	if server.process, err = childproc.Start(cmd, childproc.Quit); err != nil {
		return nil, fmt.Errorf("start PostgreSQL: %w", err)
	}

	for !dir.serverIsReady() {
		select {
		case <-server.Done():
			return nil, server.Err()
		case <-ctx.Done():
			server.Crash()
			return nil, fmt.Errorf("wait for PostgreSQL to start (its log is %s): %w", server.log, ctx.Err())
		case <-time.After(10 * time.Millisecond):
		}
	}
	return server, nil
}

// URL returns the superuser's address for a database. "postgres" always exists.
func (s *Server) URL(database string) string {
	address := url.URL{
		Scheme:   "postgres",
		User:     url.UserPassword(superuser, s.password),
		Host:     net.JoinHostPort(host, strconv.Itoa(s.Port)),
		Path:     "/" + database,
		RawQuery: "sslmode=disable",
	}
	return address.String()
}

// Stop shuts the server down cleanly, and waits until it has gone.
func (s *Server) Stop() {
	s.process.Signal(syscall.SIGINT)
	select {
	case <-s.Done():
	case <-time.After(stopWait):
		s.Crash()
	}
}

// Crash ends the server without a checkpoint, so that its next start has to
// recover from the write-ahead log.
func (s *Server) Crash() {
	s.process.Signal(syscall.SIGQUIT)
	<-s.Done()
}

// Done is closed once the server has ended, for whatever reason.
func (s *Server) Done() <-chan struct{} { return s.process.Done() }

// Err waits for the server to end, and returns an error that quotes the end of its
// log.
func (s *Server) Err() error {
	how := "exit status 0"
	if err := s.process.Wait(); err != nil {
		how = err.Error()
	}
	return fmt.Errorf("PostgreSQL %d ended (%s); %s closes with:\n%s", s.Major, how, s.log, tail(s.log))
}

func tail(path string) string {
	file, err := os.Open(path)
	if err != nil {
		return err.Error()
	}
	defer file.Close()
	_, _ = file.Seek(-1500, io.SeekEnd) // A shorter file is read from its start.
	text, _ := io.ReadAll(file)
	return strings.TrimSpace(string(text))
}

// FreePort returns a free loopback port. The port is below the range that systems use
// for outgoing connections, so that no such connection takes it while a server
// restarts.
func FreePort() (int, error) {
	for range 200 {
		if port := 20000 + rand.IntN(12000); portIsFree(port) {
			return port, nil
		}
	}
	return 0, errors.New("found no free port on " + host + " between 20000 and 32000")
}

func portIsFree(port int) bool {
	listener, err := net.Listen("tcp", net.JoinHostPort(host, strconv.Itoa(port)))
	if err == nil {
		_ = listener.Close()
	}
	return err == nil
}
