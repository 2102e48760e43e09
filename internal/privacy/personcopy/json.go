package personcopy

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
	"github.com/auditpipe/auditpipe/internal/search"
)

// These match a member's name, as nameOf gives it.
var (
	// ownerName says whose an object is.
	ownerName = regexp.MustCompile(`^(actor|account)id$|(customer|user|buyer|owner|member|subscriber|person)s?(ids?|uuids?|no|number)?$`)
	// thirdPartyName is a person who takes part in someone else's affairs.
	thirdPartyName = regexp.MustCompile(`(staff|employee|admin|operator|^agent|supportagent|assignee|assignedto|approver|reviewer|author|manager|` +
		`impersonator|courier|driver|recipient|sender|referrer|referee|referred|friend|invitee|inviter|edby)s?` +
		`(ids?|uuids?|names?|(first|last|full|user)name|emails?|phone|address|ip)?$`)
	// relationName may hold a person's id, or anything else.
	relationName = regexp.MustCompile(`^(from|to|with|into|source|target|other|duplicate.*|merge.*)(ids?)?$`)
	// clientName describes the device that a request came from.
	clientName = regexp.MustCompile(`^ua$|useragent$|^(client|remote|source)?ip(addr|address)?$|forwardedfor$`)
	// contactName is, in a person's own record, that person's address.
	contactName = regexp.MustCompile(`^(old|new|previous|primary|billing|last|lastlogin|signup)?(email|emailaddress|ip|ipaddress)$`)
)

// nameOf returns a key in lower case and without punctuation. It gives customer_id and
// {"customer": {"id": ...}} one name.
func nameOf(parent, key string) string {
	const longest = 64
	name := strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, key[max(0, len(key)-longest):])
	if name == "id" || name == "uuid" {
		return parent[max(0, len(parent)-longest):] + name
	}
	return name
}

// node is a JSON value.
type node struct {
	kind     byte   // {, [, " or 0 for a literal
	key      string // if it is a member of an object
	text     string // of a string or a literal
	children []*node
	// mentions is set if the key, the text or any child mentions the person.
	mentions, keyMentions bool
	// identifies is set if the text is an identifier of the person, or that of a member is.
	identifies bool
	// isHarmless marks a member that is kept whoever the object is about.
	isHarmless bool
}

func (c *copying) parse(valid []byte) *node { return c.parseValue(&jsonscan.Scanner{Text: valid}, "") }

func (c *copying) parseValue(s *jsonscan.Scanner, label string) *node {
	n := &node{kind: s.Peek()}
	switch n.kind {
	case '{', '[':
		for more := s.Open(n.kind); more; more = s.More(n.kind) {
			key, childLabel := "", label
			if n.kind == '{' {
				key = string(s.Key())
				childLabel = nameOf(label, key)
			}
			child := c.parseValue(s, childLabel)
			child.key, child.keyMentions = key, key != "" && c.subject.IsMentionedIn(label, key)
			child.mentions = child.mentions || child.keyMentions
			n.children, n.mentions = append(n.children, child), n.mentions || child.mentions
			n.identifies = n.identifies || child.identifies && child.children == nil
		}
		return n
	case '"':
		n.text = string(s.Quoted())
	default:
		n.kind, n.text = 0, string(s.Literal())
	}
	n.mentions = c.subject.IsMentionedIn(label, n.text)
	n.identifies = n.mentions && c.is(label, n.text)
	return n
}

// snapshot returns the copy of a snapshot, and whom the snapshot turned out to be about. isRecord
// says that the snapshot is the person's own record.
func (c *copying) snapshot(raw json.RawMessage, s scope, isRecord bool) (json.RawMessage, scope) {
	if len(raw) == 0 {
		return nil, unknown
	}
	root := c.parse(raw)
	if isRecord {
		c.learnContacts(root)
	}
	s = c.scopeOf(root, "", s)
	if isRecord && s == unknown {
		s = own
	}
	return c.appendObject(nil, root, "", s), s
}

// learnContacts notes the addresses in the person's own record.
func (c *copying) learnContacts(record *node) {
	for _, member := range record.children {
		if text := search.Fold(member.text); contactName.MatchString(nameOf("", member.key)) && !slices.Contains(c.others, text) {
			c.owned = append(c.owned, text)
		}
	}
}

// scopeOf returns whom an object is about, given the scope that it stands in.
func (c *copying) scopeOf(object *node, label string, outer scope) scope {
	isOwn, isOthers := false, false
	for _, member := range object.children {
		name := nameOf(label, member.key)
		isID := ownerName.MatchString(name) || nameOf("", member.key) == "id"
		switch {
		case member.identifies && member.kind != '[' && (isID || name == "email"):
			isOwn = true
		case isID && member.children == nil && c.isOthersID(name, member.text),
			ownerName.MatchString(name) && member.kind == '{' && !member.mentions && c.scopeOf(member, name, outer) == foreign:
			if !thirdPartyName.MatchString(name) { // The member of staff who served an order does not own it.
				isOthers = true
			}
		case name == "email" && label != "" && !ownerName.MatchString(label) && emailPattern.MatchString(member.text) && !c.isOwned(member.text):
			isOthers = true
		}
	}
	switch {
	case isOwn && isOthers:
		return unknown
	case isOwn:
		return own
	case isOthers:
		return foreign
	}
	return outer
}

// isOthersID reports whether the text under a name is the id of another customer.
func (c *copying) isOthersID(name, text string) bool {
	return !c.is(name, text) && (c.form.isCertain(text) || c.form.isPossible(text) && (ownerName.MatchString(name) || relationName.MatchString(name)))
}

func (c *copying) appendValue(dst []byte, n *node, name string, s scope) []byte {
	isEmpty := n.children == nil && slices.Contains([]string{"", "null", "true", "false"}, n.text)
	switch {
	case !n.mentions && !isEmpty && (s != own || c.isWithheldByName(name, n)):
		return appendString(dst, c.withhold())
	case n.kind == '{':
		return c.appendObject(dst, n, name, c.scopeOf(n, name, s))
	case n.kind == '[':
		return c.appendArray(dst, n, name, s)
	case n.kind == '"' && !isEmpty:
		return appendString(dst, c.text(name, n.text, s))
	case n.kind == '"':
		return appendString(dst, "")
	}
	return append(dst, n.text...)
}

// isWithheldByName reports whether a member's name shows that its value is someone else's.
func (c *copying) isWithheldByName(name string, n *node) bool {
	switch {
	case thirdPartyName.MatchString(name):
		return !strings.Contains(n.text, "://") // A referrer may be a page.
	case n.children != nil:
		return false
	case clientName.MatchString(name):
		return !c.ownClient && !c.isOwned(n.text)
	}
	return c.isOthersID(name, n.text) || ownerName.MatchString(name) && slices.Contains(c.others, search.Fold(n.text))
}

func (c *copying) appendArray(dst []byte, array *node, name string, s scope) []byte {
	// If one element is the person, the other elements are other people.
	if slices.ContainsFunc(array.children, func(n *node) bool { return n.identifies }) && s == own {
		s = unknown
	}
	dst = append(dst, '[')
	leftOut := false
	for _, element := range array.children {
		if s != own && !element.mentions {
			leftOut = true
			continue
		}
		dst = append(c.appendValue(dst, element, name, s), ',')
	}
	if leftOut {
		dst = appendString(dst, c.withhold())
	}
	return closeWith(dst, ']')
}

func (c *copying) appendObject(dst []byte, object *node, label string, s scope) []byte {
	if s == foreign && !object.mentions && label != "" {
		return appendString(dst, c.withhold())
	}
	var personsKeys []string // of a member that is an object for the person
	for _, member := range object.children {
		switch {
		case member.keyMentions && s == own: // The other keys are other people.
			s = unknown
		case member.identifies && member.kind == '{':
			personsKeys = keysOf(member)
		case member.identifies && s == own && nameOf("", member.key) == "id":
			c.learnContacts(object)
		}
	}
	dst = append(dst, '{')
	for _, member := range object.children {
		inner := s
		switch {
		case member.isHarmless, member.keyMentions && c.is(label, member.key):
			inner = own
		case s != own && !member.mentions,
			!member.mentions && member.kind == '{' && personsKeys != nil && slices.Equal(keysOf(member), personsKeys),
			!member.mentions && c.scrub("", member.key) != member.key:
			c.withhold()
			continue
		}
		dst = append(appendString(dst, c.scrub("", member.key)), ':')
		dst = append(c.appendValue(dst, member, nameOf(label, member.key), inner), ',')
	}
	return closeWith(dst, '}')
}

func keysOf(object *node) (keys []string) {
	for _, member := range object.children {
		keys = append(keys, member.key)
	}
	return keys
}

// closeWith ends an array or an object whose elements each have a comma after them.
func closeWith(dst []byte, bracket byte) []byte {
	if dst[len(dst)-1] == ',' {
		dst = dst[:len(dst)-1]
	}
	return append(dst, bracket)
}

func appendString(dst []byte, text string) []byte { return jsonscan.AppendQuoted(dst, []byte(text)) }
