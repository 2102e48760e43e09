// Package eventfield lists the fields of an audit event, once. The decoder, the
// JSON, protobuf, CSV and COPY encoders, the row scanner, the SDK, the variables
// of conditions and the SIEM's trimming all loop over this list, so none of them
// can miss a field.
//
// To add a field, add it to events.proto, to event.Event and to Table. The tests in
// test/sdk/fields_test.go then name each remaining place that is written by hand.
package eventfield

// The field numbers of AuditEvent in events.proto.
const (
	// WholeEvent is no field. Repairs of the event as a whole are listed under it.
	WholeEvent = iota
	EventID
	StoreID
	ActorID
	ActorType
	Action
	TargetType
	TargetID
	ServiceName
	TraceID
	OccurredAt
	BeforeState
	AfterState
	Outcome
	Severity
	Reason
	Description
	Category
	DataClass
	CorrelationID
	ActorRoles
	ImpersonatedBy
	IPAddress
	UserAgent
	Metadata
)

// Table describes each field, at the index of its field number.
var Table = [...]Spec{
	WholeEvent:     {Name: "event"},
	EventID:        {Name: "event_id", GoName: "ID", Kind: UUID, AlwaysInJSON: true, NotNull: true},
	StoreID:        {Name: "store_id", GoName: "StoreID", Kind: UUID, AlwaysInJSON: true, NotNull: true},
	ActorID:        {Name: "actor_id", GoName: "ActorID", Kind: ID, AlwaysInJSON: true, NotNull: true},
	ActorType:      {Name: "actor_type", GoName: "ActorType", Kind: Enum, Values: actorTypes, AlwaysInJSON: true, NotNull: true},
	Action:         {Name: "action", GoName: "Action", Kind: Name, AlwaysInJSON: true, NotNull: true},
	TargetType:     {Name: "target_type", GoName: "TargetType", Kind: Name, AlwaysInJSON: true, NotNull: true},
	TargetID:       {Name: "target_id", GoName: "TargetID", Kind: ID, AlwaysInJSON: true, NotNull: true},
	ServiceName:    {Name: "service_name", GoName: "ServiceName", Kind: Text, NotNull: true},
	TraceID:        {Name: "trace_id", GoName: "TraceID", Kind: Text, NotNull: true},
	OccurredAt:     {Name: "occurred_at", GoName: "OccurredAt", Kind: Time, AlwaysInJSON: true, NotNull: true},
	BeforeState:    {Name: "before_state", GoName: "BeforeState", Kind: Snapshot},
	AfterState:     {Name: "after_state", GoName: "AfterState", Kind: Snapshot},
	Outcome:        {Name: "outcome", GoName: "Outcome", Kind: Enum, Values: outcomes},
	Severity:       {Name: "severity", GoName: "Severity", Kind: Enum, Values: severities},
	Reason:         {Name: "reason", GoName: "Reason", Kind: Text},
	Description:    {Name: "description", GoName: "Description", Kind: Text},
	Category:       {Name: "category", GoName: "Category", Kind: Enum, Values: categories, Default: "MUTATION", NotNull: true},
	DataClass:      {Name: "data_class", GoName: "DataClass", Kind: Text},
	CorrelationID:  {Name: "correlation_id", GoName: "CorrelationID", Kind: Text},
	ActorRoles:     {Name: "actor_roles", GoName: "ActorRoles", Kind: List},
	ImpersonatedBy: {Name: "impersonated_by", GoName: "ImpersonatedBy", Kind: ID},
	IPAddress:      {Name: "ip_address", GoName: "IPAddress", Kind: Text},
	UserAgent:      {Name: "user_agent", GoName: "UserAgent", Kind: Text},
	Metadata:       {Name: "metadata", GoName: "Metadata", Kind: Snapshot},
}

// Removable has the names in JSON of the fields that can be removed from a stored event. Ledger
// format 2 freezes the names and their order.
var Removable = [...]string{
	"actorId", "targetId", "traceId", "beforeState", "afterState", "reason", "description",
	"correlationId", "actorRoles", "impersonatedBy", "ipAddress", "userAgent", "metadata", "repairs",
}

var (
	actorTypes = []string{"UNSPECIFIED", "STAFF", "CUSTOMER", "SYSTEM"}
	outcomes   = []string{"UNSPECIFIED", "SUCCESS", "DENIED", "ERROR"}
	severities = []string{"UNSPECIFIED", "INFO", "NOTICE", "WARNING", "ALERT"}
	categories = []string{"UNSPECIFIED", "MUTATION", "ACTIVITY"}
)

// Spec describes one field.
type Spec struct {
	Name         string // in the proto, and of the column in audit_events
	GoName       string // in event.Event
	Kind         Kind
	AlwaysInJSON bool     // JSON has the member even if the value is empty
	NotNull      bool     // the column holds an empty value as it is, and not as NULL
	Values       []string // an enum's short names, by number
	Default      string   // the value of an enum that was not sent
}

// Kind is a field's type, and for a string also how the decoder normalises it.
type Kind uint8

// The kinds. Text, ID, Name and Enum are strings in Go.
const (
	None     Kind = iota
	Text          // free text, stored as it was sent
	ID            // normalised by event.NormaliseID
	Name          // normalised by event.NormaliseName
	Enum          // one of Spec.Values
	UUID          // a uuid.UUID, and a string in the proto
	Time          // a time.Time
	Snapshot      // a json.RawMessage that holds an object
	List          // a []string
)

// IsString reports whether a field of this kind is a string in Go.
func (k Kind) IsString() bool { return Text <= k && k <= Enum }

// IsProtoString reports whether a field of this kind is a string in the proto.
func (k Kind) IsProtoString() bool { return k == Text || k == ID || k == Name || k == UUID }
