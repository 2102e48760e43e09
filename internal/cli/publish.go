package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/cli/apiclient"
	"github.com/auditpipe/auditpipe/internal/eventfile"
	"github.com/auditpipe/auditpipe/internal/ingest/publish"
)

// SendFlags says where publish and import send events.
type SendFlags struct {
	// DryRun prints the events and sends nothing.
	DryRun bool
	// APIURL is the address of the ingest role. Without it, events go straight to Kafka,
	// unless no brokers are set and AUDITPIPE_API_URL is.
	APIURL string
}

// Publish sends the events in a file.
func (e *Env) Publish(ctx context.Context, path string, how SendFlags) error {
	decoder, err := e.decoder(ctx)
	if err != nil {
		return err
	}
	input, err := e.open(path)
	if err != nil {
		return err
	}
	defer input.Close()
	run, closeRun, err := e.startRun(ctx, how, publish.Kafka{})
	if err != nil {
		return err
	}
	defer closeRun()
	result, err := run.Finish(ctx, eventfile.ReadMasked(ctx, input, decoder, run.Handler(ctx, "")))
	e.printSummary(how, "publish", "published", result)
	if err == nil && result.Refused > 0 {
		return errors.New("some events were refused: mend the lines named above, and publish those")
	}
	return err
}

// decoder returns the decoder with the masking rules of the settings, if they have any.
func (e *Env) decoder(ctx context.Context) (*event.Decoder, error) {
	settings, err := e.readSettings()
	if err != nil {
		return nil, err
	}
	if err := settings.Resolve(ctx, "masking"); err != nil {
		return nil, err
	}
	return event.NewDecoder(settings.Masking)
}

// printSummary writes a run's counts, and returns the stream that it wrote to. A dry run
// has used standard output for the events.
func (e *Env) printSummary(how SendFlags, verb, past string, result publish.Result) io.Writer {
	out := e.Stdout
	if how.DryRun {
		out, past = e.Stderr, "would "+verb
	}
	fmt.Fprintf(out, "%s %d, of which repaired %d; refused %d\n", past, result.Published, result.Repaired, result.Refused)
	return out
}

// startRun connects to the destination. It fills in the client and the topic of kafka.
func (e *Env) startRun(ctx context.Context, how SendFlags, kafka publish.Kafka) (_ *publish.Run, closeRun func(), _ error) {
	run := &publish.Run{To: publish.Preview{Out: e.Stdout}, Problems: e.Stderr}
	if how.DryRun {
		return run, func() {}, nil
	}
	if how.APIURL == "" {
		settings, err := e.loadSettings(ctx, "kafka")
		if err != nil {
			return nil, nil, err
		}
		if len(settings.Kafka.Brokers) > 0 || os.Getenv("AUDITPIPE_API_URL") == "" {
			if kafka.Client, kafka.Topic, err = publish.Connect(ctx, &settings.Kafka); err != nil {
				return nil, nil, err
			}
			run.To = kafka
			return run, kafka.Client.Close, nil
		}
	}
	client, err := apiclient.Find(how.APIURL)
	if err != nil {
		return nil, nil, err
	}
	run.To = client.Publisher(kafka.Quiet, e.Stderr)
	return run, func() {}, nil
}
