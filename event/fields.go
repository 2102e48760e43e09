package event

// The field numbers of AuditEvent. Repairs of the event as a whole go under 0.
const (
	fieldEvent = iota
	fieldEventID
	fieldStoreID
	fieldActorID
	fieldActorType
	fieldAction
	fieldTargetType
	fieldTargetID
	fieldServiceName
	fieldTraceID
	fieldOccurredAt
	fieldBeforeState
	fieldAfterState
	fieldOutcome
	fieldSeverity
	fieldReason
	fieldDescription
	fieldCategory
	fieldDataClass
	fieldCorrelationID
	fieldActorRoles
	fieldImpersonatedBy
	fieldIPAddress
	fieldUserAgent
	fieldMetadata
	fieldCount
)

// The field numbers of CustomerErasureRequested.
const (
	fieldCustomerID  = 1
	fieldRequestID   = 2
	fieldRequestedAt = 3
)

type fieldKind uint8

const (
	kindNone fieldKind = iota
	kindText
	kindTexts
	kindEnum
	kindTime
	kindSnapshot
)

// field describes one field of the contract. A test holds these tables
// against the generated descriptors.
type field struct {
	name   string
	kind   fieldKind
	values []string // an enum's short names, by number
}

// schema is a message's fields, by number.
type schema []field

var eventSchema = schema{
	fieldEvent:          {name: "event"},
	fieldEventID:        {"event_id", kindText, nil},
	fieldStoreID:        {"store_id", kindText, nil},
	fieldActorID:        {"actor_id", kindText, nil},
	fieldActorType:      {"actor_type", kindEnum, []string{Unspecified, "STAFF", "CUSTOMER", "SYSTEM"}},
	fieldAction:         {"action", kindText, nil},
	fieldTargetType:     {"target_type", kindText, nil},
	fieldTargetID:       {"target_id", kindText, nil},
	fieldServiceName:    {"service_name", kindText, nil},
	fieldTraceID:        {"trace_id", kindText, nil},
	fieldOccurredAt:     {"occurred_at", kindTime, nil},
	fieldBeforeState:    {"before_state", kindSnapshot, nil},
	fieldAfterState:     {"after_state", kindSnapshot, nil},
	fieldOutcome:        {"outcome", kindEnum, []string{Unspecified, "SUCCESS", "DENIED", "ERROR"}},
	fieldSeverity:       {"severity", kindEnum, []string{Unspecified, "INFO", "NOTICE", "WARNING", "ALERT"}},
	fieldReason:         {"reason", kindText, nil},
	fieldDescription:    {"description", kindText, nil},
	fieldCategory:       {"category", kindEnum, []string{Unspecified, "MUTATION", "ACTIVITY"}},
	fieldDataClass:      {"data_class", kindText, nil},
	fieldCorrelationID:  {"correlation_id", kindText, nil},
	fieldActorRoles:     {"actor_roles", kindTexts, nil},
	fieldImpersonatedBy: {"impersonated_by", kindText, nil},
	fieldIPAddress:      {"ip_address", kindText, nil},
	fieldUserAgent:      {"user_agent", kindText, nil},
	fieldMetadata:       {"metadata", kindSnapshot, nil},
}

var erasureSchema = schema{
	fieldCustomerID:  {"customer_id", kindText, nil},
	fieldRequestID:   {"request_id", kindText, nil},
	fieldRequestedAt: {"requested_at", kindTime, nil},
}

// find returns the number of the field that a JSON key names, or 0.
func (s schema) find(key []byte) int {
	for number := 1; number < len(s); number++ {
		if sameName(key, s[number].name) {
			return number
		}
	}
	return 0
}

// sameName reports whether key spells a snake_case name, whatever its case and
// underscores: storeId, store_id and StoreID are one name.
func sameName(key []byte, name string) bool {
	at := 0
	for _, c := range key {
		if c == '_' {
			continue
		}
		if at < len(name) && name[at] == '_' {
			at++
		}
		if at == len(name) || lower(c) != name[at] {
			return false
		}
		at++
	}
	return at == len(name)
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}
