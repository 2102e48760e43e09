package pgserver

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"syscall"
)

const oldestMajor = 15

// programs is one installation of PostgreSQL.
type programs struct {
	dir     string // holds postgres and initdb
	major   int
	version string // as postgres --version prints it
}

func (p programs) path(name string) string { return filepath.Join(p.dir, name) }

// choosePrograms finds an installation that can open data made by the given
// major version, which is zero if there is no data yet.
func choosePrograms(ctx context.Context, made int, options Options) (programs, error) {
	if options.Programs != "" {
		return inspect(ctx, options.Programs)
	}
	if options.Download != 0 {
		if made != 0 && made != options.Download {
			return programs{}, fmt.Errorf("the data in %s was made by PostgreSQL %d, and version %d cannot open it: ask for no version, or use another directory",
				options.Dir, made, options.Download)
		}
		return download(ctx, options.Download, options.Logger)
	}
	var best programs
	for _, dir := range installDirs() {
		found, err := inspect(ctx, dir)
		if err == nil && found.major >= oldestMajor && found.major > best.major && (made == 0 || found.major == made) {
			best = found
		}
	}
	_, pinned := releases[made]
	switch {
	case ctx.Err() != nil:
		return programs{}, ctx.Err()
	case best.major != 0:
		return best, nil
	case made == 0:
		return download(ctx, defaultMajor, options.Logger)
	case pinned:
		return download(ctx, made, options.Logger)
	}
	return programs{}, fmt.Errorf("the data in %s was made by PostgreSQL %d, which is not installed: install it, or use another directory", options.Dir, made)
}

// installDirs lists where PATH and the usual packages keep the server.
func installDirs() []string {
	var dirs []string
	if path, err := exec.LookPath("postgres"); err == nil {
		if path, err = filepath.EvalSymlinks(path); err == nil {
			dirs = append(dirs, filepath.Dir(path))
		}
	}
	for _, pattern := range []string{
		"/usr/lib/postgresql/*/bin", "/usr/pgsql-*/bin", "/usr/libexec/postgresql*", "/usr/local/pgsql/bin",
		"/opt/homebrew/opt/postgresql*/bin", "/usr/local/opt/postgresql*/bin", "/Applications/Postgres.app/Contents/Versions/*/bin",
	} {
		matches, _ := filepath.Glob(pattern) // The patterns are well formed.
		dirs = append(dirs, matches...)
	}
	return dirs
}

var majorInVersion = regexp.MustCompile(`\(PostgreSQL\) (\d+)`)

// inspect checks that the programs in dir run, for the account that will run them.
func inspect(ctx context.Context, dir string) (programs, error) {
	found := programs{dir: dir}
	if _, err := os.Stat(found.path("initdb")); err != nil {
		return programs{}, err
	}
	cmd := exec.CommandContext(ctx, found.path("postgres"), "--version")
	cmd.Dir = "/"
	if os.Geteuid() == 0 {
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: unprivileged()}
	}
	output, err := cmd.CombinedOutput()
	if err != nil {
		return programs{}, fmt.Errorf("run %s: %w: %s", cmd.Path, err, output)
	}
	match := majorInVersion.FindSubmatch(output)
	if match == nil {
		return programs{}, fmt.Errorf("%s names no version: %q", cmd.Path, output)
	}
	found.version = string(output)
	found.major, err = strconv.Atoi(string(match[1]))
	return found, err
}

// cacheDir returns the directory for downloads and empty clusters. For root it is the
// system's cache, because `nobody` has to run programs from it and cannot enter root's
// home.
func cacheDir() (string, error) {
	base, err := os.UserCacheDir()
	switch {
	case os.Getenv(cacheVariable) != "":
		return filepath.Abs(os.Getenv(cacheVariable))
	case os.Geteuid() == 0 && runtime.GOOS == "darwin":
		base = "/var/db"
	case os.Geteuid() == 0:
		base = "/var/cache"
	case err != nil:
		return "", fmt.Errorf("find a place to keep PostgreSQL: %w; set %s", err, cacheVariable)
	}
	return filepath.Join(base, "auditpipe-postgres"), nil
}
