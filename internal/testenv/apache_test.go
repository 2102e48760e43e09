//go:build servers

package testenv_test

import (
	"context"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestApacheKafkaKeepsUsersAndRecordsWhenANodeIsKilled(t *testing.T) {
	cluster := testenv.ApacheKafka(t, testenv.KafkaOptions{Brokers: 3, SecureProtocol: "SASL_PLAINTEXT", SCRAMUsers: map[string]string{"ann": "a secret"}})
	client, err := kgo.NewClient(kgo.SeedBrokers(cluster.SecureBrokers...), kgo.ConsumeTopics("kept"),
		kgo.SASL(scram.Auth{User: "ann", Pass: "a secret"}.AsSha512Mechanism()))
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 2*testenv.Patience)
	defer cancel()
	if _, err := kadm.NewClient(client).CreateTopic(ctx, 1, -1, nil, "kept"); err != nil {
		t.Fatal(err)
	}
	if err := client.ProduceSync(ctx, &kgo.Record{Topic: "kept", Value: []byte("here")}).FirstErr(); err != nil {
		t.Fatal(err)
	}
	cluster.Kill(0)
	cluster.Start(0)
	if records := client.PollRecords(ctx, 1).Records(); len(records) != 1 || string(records[0].Value) != "here" {
		t.Errorf("read back %v", records)
	}
}
