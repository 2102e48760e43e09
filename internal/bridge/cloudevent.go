package bridge

import (
	"cmp"
	"encoding/base64"
	"errors"
	"strings"

	"github.com/auditpipe/auditpipe/event"
)

// mapCloudEvent maps an event of Plinth's audit SDK. Members and extension
// attributes without a field of their own go to the metadata.
func (s *NATS) mapCloudEvent(m *message) (object, error) {
	envelope, data, err := openCloudEvent(m)
	if err != nil {
		return nil, err
	}
	origin := envelope.takeText("source")
	sent := cmp.Or(data.takeText("action"), actionInType(envelope.takeText("type")))
	actor, resource := data.takeObject("actor", "id"), data.takeObject("resource", "id")
	fields := object{
		"occurred_at": envelope.take("time"), "target_id": resource.take("id"),
		"actor_id": actor.take("id"), "actor_roles": actor.take("roles"),
		"before_state": data.take("before"), "after_state": data.take("after"),
	}
	for _, name := range []string{"outcome", "severity", "reason", "data_class", "trace_id"} {
		fields[name] = data.take(name)
	}
	fields.setText("event_id", idOrPlace(origin, cmp.Or(envelope.takeText("id"), m.id), m))
	fields.setText("store_id", s.DefaultStore)
	fields.setText("service_name", strings.TrimPrefix(origin, "plinth.run/"))
	fields.setText("action", inPastTense(sent))
	fields.setText("target_type", event.NormaliseName(resource.takeText("kind")))
	fields.setText("actor_type", s.actorType(actor.takeText("type"), fields["actor_id"] != nil))

	rest := object{"bridge": note("nats", sent).marshal()}
	rest.addAll("", data)
	rest.addAll("actor_", actor)
	rest.addAll("resource_", resource)
	rest.addAll("", envelope)
	fields["metadata"] = rest.marshal()
	return fields, nil
}

// openCloudEvent reads structured mode, and binary mode with its ce- headers.
func openCloudEvent(m *message) (envelope, data object, err error) {
	body := m.body
	if m.headers["ce-specversion"] != "" && !strings.HasPrefix(strings.ToLower(m.headers["content-type"]), "application/cloudevents") {
		envelope = object{}
		for header, value := range m.headers {
			if name, ok := strings.CutPrefix(header, "ce-"); ok {
				envelope.setText(name, value)
			}
		}
	} else {
		if envelope, err = parseBody("CloudEvent", body); err != nil {
			return nil, nil, err
		}
		body = []byte(envelope.takeText("data"))
		if encoded := envelope.takeText("data_base64"); len(body) == 0 {
			if body, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "=")); err != nil {
				return nil, nil, errors.New("the CloudEvent's data_base64 is not base64")
			}
		}
	}
	envelope.take("specversion")
	envelope.take("datacontenttype")
	data, err = parseBody("CloudEvent's data", body)
	return envelope, data, err
}

// actionInType reads plinth.audit.ACTION.v1.
func actionInType(name string) string {
	action, ok := strings.CutPrefix(strings.TrimSuffix(name, ".v1"), "plinth.audit.")
	if !ok {
		return ""
	}
	return action
}
