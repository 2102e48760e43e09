package idlist

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/auditpipe/auditpipe/event"
)

// outcome spells each line as NUMBER:ID, with ? after a doubtful id, - for a skipped line and ! for an unusable one.
func outcome(t *testing.T, text, column string) string {
	lines, err := Read(t.Context(), strings.NewReader(text), column)
	if err != nil {
		return err.Error()
	}
	var words []string
	for _, l := range lines {
		switch {
		case l.Skipped != "":
			l.ID = "-"
		case l.Err != nil:
			l.ID = "!"
		case l.Doubt != nil:
			l.ID += "?"
		}
		words = append(words, fmt.Sprint(l.Number, ":", l.ID))
	}
	return strings.Join(words, " ")
}

var lists = map[string]string{
	"c-1\r\n\r\n  c-2 \r\nc-1":                             "1:c-1 3:c-2 4:-",
	"\ufeffCustomer ID\n\"c-1\"\n\ufeffcustomer_id\nc-2\n": "1:- 2:c-1 3:- 4:c-2",
	"Kundennummer;;\n1001;;\n;;\n1002;;\n":                 "1:- 2:1001 4:1002",
	",id\n,7\n,8\n":                                        "1:- 2:7 3:8",
	"# March\nauth0|42\nauth0|43\n":                        "1:- 2:auth0|42 3:auth0|43",
	"id\nauth0|42\n":                                       "1:- 2:auth0|42",
	"ann\nbob\n":                                           "1:ann? 2:bob",
	"Zu löschen\nasiakas\nc-1\nc-2\n":                      "1:Zu löschen? 2:asiakas? 3:c-1 4:c-2",
	"M\xfcller-1\nc-2\nDoe,Jo\n":                           "1:Müller-1 2:c-2 3:Doe,Jo?",
	"c-1\nid\nc-2\n":                                       "1:! 2:- 3:c-2",
	"c-1\n-\nANONYMISED\n\"c-2\nc-3\n":                     "1:c-1 2:! 3:! 4:! 5:c-3",
	"{0B9E7C52-3F0E-4D0A-9A57-6C1F3F1F8A10}\n0b9e7c523f0e4d0a9a576c1f3f1f8a10\n": "1:0b9e7c52-3f0e-4d0a-9a57-6c1f3f1f8a10 2:-",

	// Tables.
	"sep=;\nCustomers\n\nid;name;customer_id\n1;\"Doe; Jo\";c-1\n2;Roe, Al;c-2\n": "1:- 2:- 4:- 5:c-1 6:c-2",
	"name\tcustomerId\nJo\tc-1\nAl\t\nTotal\t2\n":                                 "1:- 2:c-1 3:! 4:!",
	"name,customer_id,age\nDoe, Jo,c-1,7\nc-2,7\nAl,c-3,\n":                       "1:- 2:! 3:! 4:c-3",
	"customer_id,note\nc-1\nc-2,x\nnote,customer_id\nx,c-3\nc-4":                  "1:- 2:c-1 3:c-2 4:- 5:c-3 6:!",
	"customer_id,note\nc-1,x\nc-2,customer id\n":                                  "1:- 2:c-1 3:c-2",

	// What spreadsheets make of ids.
	"id\n1.23457E+11\n1234567890123450\n\"1,234\"\n42.0\n1-Mar\n#N/A\n'007\n=\"008\"\n": "1:- 2:1.23457E+11? 3:1234567890123450? 4:1,234? 5:42.0? 6:1-Mar? 7:#N/A? 8:'007? 9:008",
}

func TestAListIsReadAsPeopleSaveIt(t *testing.T) {
	for text, want := range lists {
		if got := outcome(t, text, ""); got != want {
			t.Errorf("%q\n got %s\nwant %s", text, got, want)
		}
	}
	asUTF16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("Name\tKunde\r\nZoë\tc-1\r\n")
	if got := outcome(t, asUTF16, "kunde"); got != "1:- 2:c-1" {
		t.Errorf("Excel's Unicode text with --column: %s", got)
	}
}

func TestAListIsRefusedRatherThanGuessedAt(t *testing.T) {
	for text, want := range map[string]string{
		"id,email\n1,a@example.com\n":                  "several columns",
		"Customers\n1;c-1\n2;c-2\n":                    "several columns",
		"c-1,c-2,c-3":                                  "several columns",
		"customer_id,user_id\nc-1,s-1\n":               "two columns",
		"customer_id,a\nc-1,x\nb,customer_id\n7,c-2\n": "another table",
		"customer_id\n\n":                              "no id",
		"":                                             "no id",
		"PK\x03\x04\x14\x00":                           "workbook",
		"[\n\"c-1\",\n\"c-2\"\n]":                      "JSON",
		strings.Repeat("c-1\n", maxRows+1):             "split it",
		strings.Repeat("\n", maxBytes) + "c1":          "limit",
	} {
		if got := outcome(t, text, ""); !strings.Contains(got, want) {
			t.Errorf("%.40q: got %.100s, want %s", text, got, want)
		}
	}
	if got := outcome(t, "customer_id\nc-1\n", "buyer"); !strings.Contains(got, `a column "buyer"`) {
		t.Errorf("a column that is not there: %s", got)
	}
}

func FuzzEveryIDOfAListIsNormalisedAndComesOnce(f *testing.F) {
	for text := range lists {
		f.Add(text, "")
	}
	f.Fuzz(func(t *testing.T, text, column string) {
		lines, _ := Read(t.Context(), strings.NewReader(text), column)
		seen := map[string]bool{"": true}
		for _, l := range lines {
			if l.Skipped != "" || l.Err != nil {
				continue
			}
			if seen[l.ID] || l.ID != event.NormaliseID(l.ID) {
				t.Errorf("line %d has the id %q", l.Number, l.ID)
			}
			seen[l.ID] = true
		}
	})
}
