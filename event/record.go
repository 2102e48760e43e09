package event

import "time"

// Record is a Kafka record, free of any client library.
type Record struct {
	Topic     string
	Partition int32
	Offset    int64
	Time      time.Time
	Key       []byte
	Value     []byte
	Headers   []Header
}

// Header is one header of a record.
type Header struct {
	Key   string `json:"key"`
	Value []byte `json:"value"`
}

// Refusal is the error for a record that belongs in the quarantine.
type Refusal struct {
	Reason string // a fixed word, fit for a metric label
	Detail string // the cause, without any of the record's own text
}

func (r *Refusal) Error() string { return r.Reason + ": " + r.Detail }

// ErasureRequest asks for one customer to be anonymised in every store.
type ErasureRequest struct {
	CustomerID  string    // normalised as an actor id is
	RequestID   string    // never empty, and never holds the customer's id
	RequestedAt time.Time // UTC, whole microseconds
}
