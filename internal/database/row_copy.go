package database

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/eventfield"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

// copyData is the body of a binary COPY. It is written by hand because pgx's
// CopyFrom boxes every value, which costs more than all the rest of a row.
type copyData []byte

const (
	copyHeader  = "PGCOPY\n\xff\r\n\x00" + "\x00\x00\x00\x00" + "\x00\x00\x00\x00"
	copyTrailer = "\xff\xff"
	// jsonbVersion comes before the text of a jsonb value on the wire.
	jsonbVersion = 1
	// postgresEpoch is 2000-01-01 in Unix microseconds.
	postgresEpoch = 946_684_800_000_000
	// leafIndexAt is where a row's leaf index starts: after the column count,
	// two uuids, a time and its own length.
	leafIndexAt = 2 + (4 + 16) + (4 + 16) + (4 + 8) + 4
)

func (d copyData) send(ctx context.Context, tx pgx.Tx, target string) error {
	_, err := tx.Conn().PgConn().CopyFrom(ctx, bytes.NewReader(append(d, copyTrailer...)), "COPY "+target+" FROM STDIN (FORMAT binary)")
	return err
}

// event appends the values of RowColumns, with a leaf index of zero, no seal and no removal.
func (d copyData) event(r *Row) copyData {
	e := &r.Event
	d = d.row(uint16(rowColumnCount)).bytes(e.ID[:]).bytes(e.StoreID[:]).time(e.OccurredAt).bigint(0)
	for _, f := range contentFields {
		switch {
		case f.Kind.IsString():
			if text := *f.Text(e); text != "" || f.NotNull {
				d = d.text(text)
			} else {
				d = d.null()
			}
		case f.Kind == eventfield.Snapshot:
			d = d.jsonb(*f.Snapshot(e))
		default:
			d = d.texts(*f.List(e))
		}
	}
	return d.jsonb(repairsJSON(e.Repairs)).bytes(r.Salt).bytes(r.Commitment).null().texts(e.Removed).null()
}

func removalJSON(removal *ledger.Removal) []byte {
	if removal == nil {
		return nil
	}
	text, _ := json.Marshal(removal) // numbers and bytes always marshal
	return text
}

func repairsJSON(repairs []event.Repair) []byte {
	if len(repairs) == 0 {
		return nil
	}
	text, _ := json.Marshal(repairs) // strings always marshal
	return text
}

func (d copyData) row(columns uint16) copyData { return binary.BigEndian.AppendUint16(d, columns) }

func (d copyData) length(n int) copyData { return binary.BigEndian.AppendUint32(d, uint32(n)) }

func (d copyData) null() copyData { return d.length(-1) }

func (d copyData) smallint(n uint16) copyData { return binary.BigEndian.AppendUint16(d.length(2), n) }

func (d copyData) bigint(n int64) copyData {
	return binary.BigEndian.AppendUint64(d.length(8), uint64(n))
}

func (d copyData) time(t time.Time) copyData { return d.bigint(t.UnixMicro() - postgresEpoch) }

func (d copyData) date(t time.Time) copyData {
	return d.length(4).length(int((t.UnixMicro() - postgresEpoch) / (24 * time.Hour).Microseconds()))
}

func (d copyData) text(s string) copyData { return append(d.length(len(s)), s...) }

func (d copyData) bytes(b []byte) copyData {
	if len(b) == 0 {
		return d.null()
	}
	return append(d.length(len(b)), b...)
}

func (d copyData) jsonb(text []byte) copyData {
	if len(text) == 0 {
		return d.null()
	}
	return append(append(d.length(1+len(text)), jsonbVersion), text...)
}

func (d copyData) texts(list []string) copyData {
	if len(list) == 0 {
		return d.null()
	}
	size := arrayHeaderSize
	for _, s := range list {
		size += 4 + len(s)
	}
	d = d.length(size).textArrayHeader(len(list))
	for _, s := range list {
		d = d.text(s)
	}
	return d
}

const arrayHeaderSize = 5 * 4

// textArrayHeader says: one dimension, no NULLs, of text, n long, counted from 1.
func (d copyData) textArrayHeader(n int) copyData {
	return d.length(1).length(0).length(pgtype.TextOID).length(n).length(1)
}
