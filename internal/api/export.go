package api

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/integrity/proof"
)

func (s *Server) exportEvents(ctx context.Context, r *request) (any, error) {
	p := r.params
	filter, asCSV, withProof := r.filter, p.choice("format", "ndjson", "csv") == "csv", p.flag("proof")
	file := newDownload(r, filter, asCSV, p.flag("gzip"), s.settings.Export.StallTimeout)
	if withProof {
		p.refuseWhatProofCannotCover(asCSV)
	}
	if p.err != nil {
		return nil, p.err
	}
	if r.Method == http.MethodHead {
		file.start()
		return nil, nil
	}
	if withProof {
		if err := r.refuseUncheckedStandby(ctx); err != nil {
			return nil, err
		}
	}
	// Log the export before it starts, so that it is recorded even if the process dies.
	s.logAccess(ctx, slog.LevelInfo, "export started", r.logAttributes(true))
	s.recordExport(r)

	var err error
	if withProof {
		r.events, err = proof.Export(ctx, r.db, file, filter.Store, filter.From, filter.To)
	} else {
		err = exportRows(ctx, r, filter, asCSV, file)
	}
	return nil, file.finish(err)
}

func exportRows(ctx context.Context, r *request, filter database.Filter, asCSV bool, file *download) error {
	if asCSV {
		file.pending = append(file.pending, csvHeader...)
	}
	return database.Export(ctx, r.db, filter, func(row *database.Row) error {
		r.events++
		if asCSV {
			file.pending = appendCSV(file.pending, &row.Event)
		} else {
			file.pending = append(row.AppendJSON(file.pending), '\n')
		}
		return file.sendIfFull()
	})
}

func (p *params) refuseWhatProofCannotCover(asCSV bool) {
	if asCSV {
		p.fail("format", "must be ndjson with proof=true")
	}
	if p.word("storeId") == allStores {
		p.fail("storeId", "cannot be * with proof=true, because a proof covers one store: export one store at a time")
	}
	for _, name := range filterParams {
		if p.values.Has(name) && !slices.Contains([]string{"storeId", "from", "to"}, name) {
			p.fail(name, "cannot be combined with proof=true: a proof shows that no event of a period is left out, so only from and to may narrow it")
		}
	}
}

func newDownload(r *request, filter database.Filter, asCSV, asGzipFile bool, stallTimeout time.Duration) *download {
	name := "audit-events-" + filter.Store.String()
	if filter.Stores != nil {
		name = "audit-events-all-stores"
	}
	if !filter.From.IsZero() {
		name += "-from-" + filter.From.Format("20060102T150405Z")
	}
	if !filter.To.IsZero() {
		name += "-to-" + filter.To.Format("20060102T150405Z")
	}
	extension, contentType := ".ndjson", "application/x-ndjson"
	if asCSV {
		extension, contentType = ".csv", "text/csv; charset=utf-8"
	}
	return newFile(r, name+extension, contentType, asGzipFile, stallTimeout)
}

func newFile(r *request, name, contentType string, asGzipFile bool, stallTimeout time.Duration) *download {
	d := &download{response: r.response, header: http.Header{}, stallTimeout: stallTimeout}
	switch {
	case asGzipFile:
		name, contentType, d.compress = name+".gz", "application/gzip", true
	case acceptsGzip(r.Header):
		d.header.Set("Content-Encoding", "gzip")
		d.compress = true
	}
	d.header.Set("Content-Type", contentType)
	d.header.Set("Content-Disposition", fmt.Sprintf("attachment; filename=%q", name))
	d.header.Set("Vary", "Accept-Encoding")
	// Asks nginx to pass the stream on rather than spool it.
	d.header.Set("X-Accel-Buffering", "no")
	return d
}

func acceptsGzip(header http.Header) bool {
	accepted := strings.ToLower(strings.Join(header.Values("Accept-Encoding"), ","))
	for offer := range strings.SplitSeq(strings.ReplaceAll(accepted, " ", ""), ",") {
		if coding, weight, weighted := strings.Cut(offer, ";q="); coding == "gzip" {
			q, _ := strconv.ParseFloat(weight, 64)
			return !weighted || q > 0
		}
	}
	return false
}
