package masking_test

import (
	"cmp"
	"slices"
	"strings"
	"testing"

	"github.com/auditpipe/auditpipe/internal/decoding/masking"
	"github.com/auditpipe/auditpipe/internal/eventfield"
)

const jwt = "eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiI3In0.c2lnbmF0dXJl"

func rules(t testing.TB) *masking.Rules {
	r, err := masking.Compile(masking.Settings{
		Keys:     []string{"*password*", "*secret*", "authorization", "api_key", "Kennwört"},
		Paths:    []string{"afterState.cards[].cvc", "after_state.*.ssn", "$.afterState.http.cookie"},
		Patterns: []string{"card", "Bearer", "email"},
		Regexps:  map[string]string{"iban": `\bDE\d{20}\b`, "in the placeholder": "sked\n"},
	})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// In these tables, • stands for the placeholder, and no wanted text means no change.
var texts = [][2]string{
	{"4111111111111111", "•"},
	{"paid with 4111 1111 1111 1111 12 28.", "paid with • 12 28."},
	{"2026 5500-0000-0000-0004, 3782 822463 10005, 3056.930902.5904", "2026 •, •, •"},
	{"4111\u00a01111\u00a01111\u00a01111 cc6011111111111117 4222222222222", "• cc• •"},
	{"?n=4111+1111+1111+1111&m=4111%201111%201111%201111", "?n=•&m=•"},
	{"6205 5000 0000 0000 004 card id 2223003122003222", "• card id •"},
	{"order 17 was paid 4111111111111111", "order 17 was paid •"},
	{"4111111111111112"},
	{"1766000000008 1766000000000008 1766000000000000008 20261224203809"},
	{"aaaaaaaa-4111-1111-1111-1111bbbbbbbb abcd4111-1111-1111-1111-bbbbbbbbbbbb"},
	{"4bf92f35a4111111111111111e0e4736"},
	{"0.4111111111111111"},
	{"Order #4111111111111111, order no. 4111111111111111, /orders/4111111111111111?user_id=4111111111111111"},
	{"Bearer abc", "Bearer •"},
	{"sent bearer sk_live_4eC39Hq. Then " + jwt + ".", "sent bearer •. Then •."},
	{"The bearer token has expired"},
	{"to Jo O'Neil <jo.o'neil+x@mail.example.co.uk>, 'jörg@müller.de'.", "to Jo O'Neil <•>, '•'."},
	{"/login?next=%2Fu%3Fto%3Djo%2540example.com", "/login?next=%2Fu%3Fto%3D•"},
	{"logo@2x.png left-pad@1.3.0 @jo 3@4.50"},
	{"from DE89370400440532013000.", "from •."},
	{"/login?user=jo&Password=a%26b;c&x=1", "/login?user=jo&Password=•&x=1"},
	{"user%5Bpassword%5D=hunter2&a=b", "user%5Bpassword%5D=•&a=b"},
	{"run --db.API-KEY 'x' --api-key='a b' -v", "run --db.API-KEY 'x' --api-key='•' -v"},
	{"User(password=hunter2, name=jo) {Password:hunter2 Name:jo}", "User(password=•, name=jo) {Password:• Name:jo}"},
	{"Host: x\nAuthorization: Basic am86aHVudGVyMg==\nAccept: */*", "Host: x\nAuthorization: •\nAccept: */*"},
	{`{'password': 'a "b', :secret => [1, "]"], 'n': 1}`, `{'password': '•', :secret => •, 'n': 1}`},
	{`body {"a":"{\"password\":\"a b\"}","secret":17,"password":"cut sho`, `body {"a":"{\"password\":\"•\"}","secret":•,"password":"•`},
	{`<a:Password>a b</a:Password><b>c</b>`, `<a:Password>•</a:Password><b>c</b>`},
	{"postgres://app:hunter2@db:5432/shop", "postgres://app:•@db:5432/shop"},
	{"secrets:read"},
	{"read arn:aws:secretsmanager:eu-west-1:17 at https://secrets.example.com:8200/v1"},
	{"password="},
	{"asked", "a•"},
}

var objects = [][2]string{
	{`{"a":[{"b":{"newPASSWORD":{"x":[1]}}}],"API-Key":17,"db.apiKey":true,"KENNWÖRT":["x"]}`, `{"a":[{"b":{"newPASSWORD":"•"}}],"API-Key":"•","db.apiKey":"•","KENNWÖRT":"•"}`},
	{`{"password":null,"secret":"","apiKeyId":"k"}`},
	{`{"cards":[{"CVC":123},[{"cvc":"1"}]],"cvc":1,"jo":{"ssn":"1","x":{"ssn":"2"}},"http.cookie":"c"}`, `{"cards":[{"CVC":"•"},[{"cvc":"•"}]],"cvc":1,"jo":{"ssn":"•","x":{"ssn":"2"}},"http.cookie":"•"}`},
	{`{"http":"{\"cookie\": \"c\", \"n\": \"jo\\u0040example.com\"}"}`, `{"http":"{\"cookie\": \"•\", \"n\": \"•\"}"}`},
	{`{"n":4111111111111111,"cardId":"4111111111111111","card":{"id":4111111111111111.0}}`, `{"n":"•","cardId":"•","card":{"id":"•"}}`},
	{`{"orderNumber":4111111111111111,"ids":["4111111111111111"],"code":"4006381333955","at":1766000000008}`},
	{`{"jo@example.com":1,"{masked}":2,"al@example.com":{"x":"al@example.com"}}`, `{"•":1,"•~2":2,"•~3":{"x":"•"}}`},
	{`{"env":[{"value":{"a":"jo@example.com"},"name":"DB_PASSWORD"},{"name":"HOME","value":"/"}]}`, `{"env":[{"value":"•","name":"DB_PASSWORD"},{"name":"HOME","value":"/"}]}`},
}

func TestRulesMaskWhatTheyNameAndNothingElse(t *testing.T) {
	r := rules(t)
	check := func(cases [][2]string, mask func([]byte) []byte) {
		for _, c := range cases {
			got := mask([]byte(c[0]))
			if want := strings.ReplaceAll(c[1], "•", masking.Placeholder); string(got) != want {
				t.Errorf("%s\n got %s\nwant %s", c[0], got, want)
			} else if again := mask(got); got != nil && again != nil {
				t.Errorf("%s was masked again, to %s", got, again)
			} else if got != nil && !masking.MayBeSame([]byte(c[0]), got) {
				t.Errorf("%s is not recognised as %s", got, c[0])
			}
		}
	}
	check(texts, r.Text)
	check(objects, func(object []byte) []byte {
		if object == nil {
			return nil
		}
		return r.Object(eventfield.AfterState, object)
	})
}

func TestPastALimitTheWholeValueIsMasked(t *testing.T) {
	r := rules(t)
	nested := `["harmless"]`
	for range 9 {
		nested = `["` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(nested) + `"]`
	}
	for name, text := range map[string]string{
		"matches":      strings.Repeat("secret=1 ", 10_001) + "harmless jo@example.com",
		"escaped":      strings.Repeat("secret%3D1 ", 10_001) + "harmless jo@example.com",
		"depth":        strings.Repeat("[", 2000) + `"harmless"` + strings.Repeat("]", 2000),
		"JSON in JSON": nested,
	} {
		if got := string(r.Text([]byte(text))); got == "" || strings.Contains(got, "harmless") {
			t.Errorf("%s: got %.80s", name, got)
		}
	}
}

func TestTextsThatDifferOutsideTheMaskedPartsAreNotTheSame(t *testing.T) {
	for _, c := range [][2]string{
		{"paid by {masked}", "refunded to 4111111111111111"},
		{"a {masked} b {masked} c", "a 1 x 2 c"},
		{"a {masked} b", "a {masked} c"},
		{`{"a":"{masked}","b":1}`, `{"a":"x","b":2}`},
		{`{"a":"{masked}"}`, `{"a":"x","b":2}`},
		{`{"{masked}":1}`, `{"a":1,"b":2}`},
		{`{"a":["{masked}"]}`, `{"a":[1,2]}`},
		{`{"a":"{masked}"}`, ``},
	} {
		if a, b := []byte(c[0]), []byte(c[1]); masking.MayBeSame(a, b) || masking.MayBeSame(b, a) {
			t.Errorf("%s is taken for %s", a, b)
		}
	}
}

func TestABadRuleIsRefusedByNameAndNotQuoted(t *testing.T) {
	list := func(rules ...string) []string { return rules }
	for want, settings := range map[string]masking.Settings{
		"keys[1] is empty":                       {Keys: list("a", " ")},
		"keys[0] would mask every":               {Keys: list("**")},
		"keys[0] must be one key's":              {Keys: list(".*hunter2.*")},
		"keys[0] has 1400 bytes":                 {Keys: list(strings.Repeat("hunter2", 200))},
		"keys has 257 rules":                     {Keys: slices.Repeat(list("a"), 257)},
		"paths[0] must start with a field":       {Paths: list("hunter2.number")},
		"paths[0] must be keys joined":           {Paths: list("afterState.cards[0]")},
		"paths[0] names a field that says who":   {Paths: list("actorId")},
		"paths[1] names a field that says who":   {Paths: list("reason", "action")},
		"paths[0] goes below a field":            {Paths: list("description.a")},
		"patterns[0] must be card":               {Patterns: list("hunter2")},
		"regexps.own is no regular expression":   {Regexps: map[string]string{"own": "(hunter2"}},
		"regexps.own matches the empty text: ma": {Regexps: map[string]string{"own": "(hunter2)?"}},
	} {
		if _, err := masking.Compile(settings); err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func FuzzText(f *testing.F) {
	for _, c := range slices.Concat(texts, objects) {
		f.Add(c[0])
	}
	r := rules(f)
	f.Fuzz(func(t *testing.T, text string) {
		masked := r.Text([]byte(text))
		if again := r.Text(masked); again != nil {
			t.Errorf("%q was masked again, to %q", masked, again)
		}
		if got := cmp.Or(string(r.Text([]byte(text+" 5500 0000 0000 0004"))), "0000 0004"); strings.HasSuffix(got, "0000 0004") {
			t.Errorf("the text hides a card: %q", got)
		}
	})
}
