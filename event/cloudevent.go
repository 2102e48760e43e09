package event

import (
	"bytes"
	"encoding/base64"
	"errors"
	"strings"
)

// cloudEvent is the attributes of a CloudEvent that can stand in for fields
// that its data lacks.
type cloudEvent struct{ source, id, time []byte }

// openCloudEvent returns the data of a structured CloudEvent, and any other
// value as it is. It goes by the value, because bridges often lose the
// content-type header.
func openCloudEvent(value []byte) (data []byte, cloud cloudEvent, err error) {
	object := trimBOM(unframe(value))
	if !looksLikeJSON(object) || !bytes.Contains(object, []byte(`"specversion"`)) {
		return value, cloudEvent{}, nil
	}
	var version, encoded []byte
	wellFormed := eachMember(object, func(key, member []byte) {
		switch string(key) {
		case "specversion":
			version = member
		case "source":
			cloud.source = textOf(member)
		case "id":
			cloud.id = textOf(member)
		case "time":
			cloud.time = textOf(member)
		case "data":
			data = textOf(member)
		case "data_base64":
			encoded = textOf(member)
		}
	}) == nil
	switch {
	case !wellFormed || version == nil:
		return value, cloudEvent{}, nil
	case len(data) > 0:
		return data, cloud, nil
	case len(encoded) == 0:
		return nil, cloud, errors.New("the CloudEvent has neither data nor data_base64")
	}
	if data, err = decodeBase64(encoded); err != nil {
		return nil, cloud, errors.New("the CloudEvent's data_base64 is not base64")
	}
	return data, cloud, nil
}

func decodeBase64(encoded []byte) ([]byte, error) {
	return base64.RawStdEncoding.AppendDecode(nil, bytes.TrimRight(encoded, "=\r\n"))
}

// orHeaders returns c or, in binary mode, the attributes in the headers.
func (c cloudEvent) orHeaders(headers []Header) cloudEvent {
	if c.id != nil {
		return c
	}
	var binary cloudEvent
	found := false
	for _, h := range headers {
		switch strings.ToLower(h.Key) {
		case "ce_specversion":
			found = true
		case "ce_source":
			binary.source = h.Value
		case "ce_id":
			binary.id = h.Value
		case "ce_time":
			binary.time = h.Value
		}
	}
	if !found {
		return c
	}
	return binary
}
