package httpingest

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"mime"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"github.com/klauspost/compress/gzip"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/internal/api/auth"
	"github.com/auditpipe/auditpipe/internal/ingest/mapping"
)

const maxKeyBytes = 1024 // of an Idempotency-Key

// request is one POST, and what has become of its events.
type request struct {
	*http.Request
	server   *Server
	isWorkOS bool
	caller   *auth.Caller

	mapping *mapping.Mapping // nil for auditpipe's own events
	options mapping.Options
	quiet   bool

	admitted    bool  // it counts as a request in flight
	held        int64 // its share of the bytes in flight
	recordBytes int

	// ids has an entry for each event of the body, which is not valid for a refused event.
	ids        []uuid.NullUUID
	lines      []int
	records    []*kgo.Record
	positions  map[*kgo.Record]int
	refused    []refusal
	warnings   []string
	published  int
	kafkaError error
	// forbiddenStore is the last store that the body named and the caller may not write to.
	forbiddenStore uuid.NullUUID
}

// parameters gives the query parameter for each of the import command's flags.
var parameters = map[string]string{"store": "storeId", "user-type": "userType", "date-order": "dateOrder", "timezone": "timezone"}

func (r *request) readParameters() *problem {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return refuse(http.StatusBadRequest, "the query string is malformed: %v", err)
	}
	// A Kubernetes API server adds timeout to the webhook's URL.
	known := append(slices.Sorted(maps.Values(parameters)), "format", "quiet", "timeout")
	for name, values := range query {
		if !slices.Contains(known, name) {
			return refuse(http.StatusBadRequest, "%.64q is not a parameter: this route takes %s", name, strings.Join(known[:len(known)-1], ", "))
		} else if len(slices.Compact(values)) > 1 {
			return refuse(http.StatusBadRequest, "%s is given more than once", name)
		}
	}
	for _, name := range []string{"userType", "dateOrder", "timezone"} {
		if query.Get(name) != "" && query.Get("format") == "" && !r.isWorkOS {
			return refuse(http.StatusBadRequest, "%s applies only together with format", name)
		}
	}
	query.Set("userType", cmp.Or(query.Get("userType"), r.server.settings.UserType))
	r.options, err = mapping.ParseOptions(
		func(flag string) string { return query.Get(parameters[flag]) },
		func(flag string) string { return "the parameter " + parameters[flag] })
	if err != nil {
		return refuse(http.StatusBadRequest, "%v", err)
	}
	if r.quiet, err = strconv.ParseBool(cmp.Or(query.Get("quiet"), "false")); err != nil {
		return refuse(http.StatusBadRequest, "quiet must be true or false")
	}
	if len(r.Header.Get("Idempotency-Key")) > maxKeyBytes {
		return refuse(http.StatusBadRequest, "the Idempotency-Key is longer than %d bytes", maxKeyBytes)
	}
	format := strings.ToLower(strings.TrimSpace(query.Get("format")))
	if r.isWorkOS {
		format = "workos"
	}
	switch r.mapping = r.server.mappings[format]; {
	case format != "" && r.mapping == nil:
		return refuse(http.StatusBadRequest, "there is no format %.40q: the formats are %s", format, strings.Join(slices.Sorted(maps.Keys(r.server.mappings)), ", "))
	case format != "" && !r.mapping.HasStore() && r.options.Store == "":
		return refuse(http.StatusBadRequest, "records of this format name no store: add the parameter storeId")
	}
	return nil
}

// readBody inflates a body that starts as gzip does, whatever the headers say.
func (r *request) readBody() (body []byte, err error) {
	tooLarge := refuse(http.StatusRequestEntityTooLarge, "the body is larger than %d MiB, as sent or once inflated: send fewer events at a time", MaxBodyBytes>>20)
	if r.ContentLength > MaxBodyBytes {
		return nil, tooLarge
	}
	if encoding := strings.ToLower(r.Header.Get("Content-Encoding")); !slices.Contains([]string{"", "identity", "gzip", "x-gzip"}, encoding) {
		return nil, refuse(http.StatusUnsupportedMediaType, "the Content-Encoding %.40q is not supported: use gzip, or none", encoding)
	}
	if media, parts, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); media == "multipart/form-data" && parts["boundary"] != "" { // any other type is ignored
		return nil, refuse(http.StatusUnsupportedMediaType, "the body is a form: send the file itself, with curl's --data-binary in place of -F")
	}
	sent := bufio.NewReaderSize(http.MaxBytesReader(nil, r.Body, MaxBodyBytes), 16)
	var in io.Reader = sent
	if magic, _ := sent.Peek(2); string(magic) == "\x1f\x8b" { // an error comes again with the next read
		in, err = gzip.NewReader(bufio.NewReader(sent))
	}
	for err == nil && len(body) <= MaxBodyBytes {
		if len(body) == cap(body) {
			// Room is taken as the body arrives, so a slow sender holds little.
			more := min(max(len(body), int(min(r.ContentLength+1, 1<<20)), 4<<10), MaxBodyBytes+1-len(body))
			if err := r.hold(more); err != nil {
				return nil, err
			}
			body = append(make([]byte, 0, len(body)+more), body...)
		}
		var n int
		n, err = in.Read(body[len(body):cap(body)])
		body = body[:len(body)+n]
	}
	switch _, over := errors.AsType[*http.MaxBytesError](err); {
	case over || len(body) > MaxBodyBytes:
		return nil, tooLarge
	case !errors.Is(err, io.EOF) && in != io.Reader(sent):
		return nil, fmt.Errorf("the body's gzip is damaged or cut short (give curl --data-binary, not -d): %w", err)
	case !errors.Is(err, io.EOF):
		return nil, fmt.Errorf("the body did not arrive whole: %w", err)
	}
	return body, nil
}

// hold takes a share of the memory for requests in flight.
func (r *request) hold(size int) error {
	if !r.server.bytes.TryAcquire(int64(size)) {
		return refuse(http.StatusTooManyRequests, "requests in flight hold %d MiB, which is the limit: try again shortly", maxBytesInFlight>>20)
	}
	r.held += int64(size)
	return nil
}

func (r *request) release() {
	if r.server.bytes.Release(r.held); r.admitted {
		r.server.requests.Release(1)
	}
}

// emptyBatch matches JSON that ends in an empty list. That is no mistake, unlike any
// other body without an event.
var emptyBatch = regexp.MustCompile(`^\s*(\{(?s:.*):\s*)?\[\s*\][\s}]*$`)
