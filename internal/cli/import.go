package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/app/service"
	"github.com/auditpipe/auditpipe/internal/ingest/mapping"
	"github.com/auditpipe/auditpipe/internal/ingest/publish"
	"github.com/auditpipe/auditpipe/internal/platform/terminal"
	"github.com/auditpipe/auditpipe/internal/platform/textfile"
)

// importHeapMiB keeps the process under 128 MiB, with the binary and the runtime added.
const importHeapMiB = 72

// Import is the flags of the import command.
type Import struct {
	SendFlags
	Format, MapFile string
	Options         mapping.Options
	// Live lets the events raise alerts and reach the SIEM.
	Live bool
}

// PrintMapping writes the file of a built-in format.
func (e *Env) PrintMapping(format string) error {
	text, err := mapping.Text(strings.ToLower(format))
	if err != nil {
		return ExitError{ExitUsage, err}
	}
	_, err = e.Stdout.Write(text)
	return err
}

func (i *Import) mapping() (m *mapping.Mapping, err error) {
	if i.MapFile != "" {
		m, err = mapping.Load(i.MapFile)
	} else {
		m, err = mapping.Builtin(strings.ToLower(i.Format))
	}
	if err == nil && !m.HasStore() && i.Options.Store == "" {
		err = errors.New("records of this format name no store: give --store, with a UUID or any name")
	}
	return m, err
}

// Import maps the records of files and folders to events, and sends them. It goes on
// after a file that it cannot read, and stops when the destination fails.
func (e *Env) Import(ctx context.Context, paths []string, flags Import) error {
	m, err := flags.mapping()
	if err != nil {
		return ExitError{ExitUsage, err}
	}
	if flags.Options.Decoder, err = e.decoder(ctx); err != nil {
		return err
	}
	service.TuneCollector(importHeapMiB)
	job := &importJob{progress: terminal.NewProgress(e.Stderr)}
	files, err := job.list(paths)
	if err != nil {
		return err
	}
	run, closeRun, err := e.startRun(ctx, flags.SendFlags, publish.Kafka{Quiet: !flags.Live, JSON: true})
	if err != nil {
		return err
	}
	defer closeRun()
	job.run = run
	failedFiles := 0
	for _, file := range files {
		if err = e.importFile(ctx, job, file, m, flags.Options); run.Err() != nil || ctx.Err() != nil {
			break
		} else if err != nil {
			run.Printf("%s: %v\n", file, err)
			failedFiles, err = failedFiles+1, nil
		}
	}
	result, err := run.Finish(ctx, err)
	job.progress.Clear()
	out := e.printSummary(flags.SendFlags, "import", "imported", result)
	for _, line := range run.Causes() {
		fmt.Fprintln(out, line)
	}
	switch {
	case err != nil:
		return fmt.Errorf("the import stopped early; run it again, which adds only what is missing: %w", err)
	case failedFiles > 0:
		return fmt.Errorf("%d of %d files could not be read to the end, and are named above", failedFiles, len(files))
	case result.Refused > 0:
		return errors.New("some records were refused: mend the lines named above and import again, which adds only what is missing")
	case result.Published == 0:
		return errors.New("the input holds no record")
	}
	return nil
}

func (e *Env) importFile(ctx context.Context, job *importJob, file string, m *mapping.Mapping, o mapping.Options) error {
	input, err := e.open(file)
	if err != nil {
		return err
	}
	defer input.Close()
	inflated := textfile.Inflate(ctx, io.TeeReader(input, job))
	defer inflated.Close()
	// A folder may have thousands of files with the same warning.
	handler := job.run.Handler(ctx, file+": ").WarnOnce(job.warned)
	send := handler.Event
	handler.Event = func(line int, e *event.Event, sent []byte) error {
		job.progress.Show(job)
		return send(line, e, sent)
	}
	return m.Read(ctx, inflated, o, handler)
}

// importJob tracks how far an import has got.
type importJob struct {
	run      *publish.Run
	progress *terminal.Progress
	warned   map[string]bool
	size     int64 // of all files, or 0 if an input is a pipe
	read     atomic.Int64
}

// list replaces each folder by the files below it, leaving out hidden ones.
func (j *importJob) list(paths []string) (files []string, _ error) {
	j.warned = map[string]bool{}
	sized := true
	for _, root := range paths {
		info, err := os.Stat(root)
		switch {
		case root == "-":
			files, sized = append(files, root), false
		case err != nil:
			return nil, err
		case !info.IsDir():
			files, sized, j.size = append(files, root), sized && info.Mode().IsRegular(), j.size+info.Size()
		default:
			err := fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error {
				hidden := name != "." && strings.HasPrefix(filepath.Base(name), ".")
				if err == nil && hidden && entry.IsDir() {
					return fs.SkipDir
				} else if err != nil || hidden || entry.IsDir() {
					return err
				}
				info, err := entry.Info()
				if err == nil {
					files, j.size = append(files, filepath.Join(root, name)), j.size+info.Size()
				}
				return err
			})
			if err != nil {
				return nil, fmt.Errorf("%s: %w", root, err)
			}
		}
	}
	if !sized {
		j.size = 0
	}
	return files, nil
}

// Write counts the bytes that have been read.
func (j *importJob) Write(p []byte) (int, error) {
	j.read.Add(int64(len(p)))
	return len(p), nil
}

func (j *importJob) String() string {
	result := j.run.Result()
	state := fmt.Sprintf("%d events, %d refused, %.1f MB read", result.Published, result.Refused, float64(j.read.Load())/1e6)
	if j.size > 0 {
		state += fmt.Sprintf(" (%d%%)", min(100*j.read.Load()/j.size, 100))
	}
	return state
}
