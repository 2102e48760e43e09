package consumer_test

import (
	"context"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
)

// denials appends every denied action to a file.
type denials struct{ file *os.File }

func (d denials) Write(_ context.Context, batch *consumer.Batch) error {
	var lines []byte
	for _, message := range batch.Messages {
		if e := message.Event; e != nil && e.Outcome == event.OutcomeDenied {
			lines = append(e.AppendJSON(lines), '\n')
		}
	}
	if _, err := d.file.Write(lines); err != nil {
		return err // the batch comes again
	}
	return d.file.Sync() // nil moves the offsets
}

func keepDenials(ctx context.Context, path string, brokers ...string) error {
	file, err := os.OpenFile(path, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	defer file.Close()
	config := consumer.Config{Group: "denials", Client: []kgo.Opt{kgo.SeedBrokers(brokers...)}}
	group, err := consumer.New(config, denials{file})
	if err != nil {
		return err
	}
	return group.Run(ctx)
}

// A whole sink, run until the process is told to stop.
func Example() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := keepDenials(ctx, "denials.ndjson", "localhost:9092"); err != nil {
		log.Print(err)
	}
}
