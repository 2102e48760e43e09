package csvrows

import (
	"bufio"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/google/go-cmp/cmp"
)

func TestRowsAreReadAsTheyWereWritten(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		var want [][]string
		var text strings.Builder
		for range 1 + random.IntN(4) {
			var cells, quoted []string
			for range 1 + random.IntN(4) {
				var cell string
				for range random.IntN(6) {
					cell += []string{`"`, ",", "\n", "\r", "\r\n", " ", "é", "x"}[random.IntN(8)]
				}
				cells, quoted = append(cells, cell), append(quoted, `"`+strings.ReplaceAll(cell, `"`, `""`)+`"`)
			}
			want = append(want, cells)
			text.WriteString(strings.Join(quoted, ",") + []string{"\n", "\r\n", "\r"}[random.IntN(3)])
		}
		var got [][]string
		rows := Reader{In: bufio.NewReaderSize(iotest.OneByteReader(strings.NewReader(text.String())), 16), Separator: ',', Limit: 1 << 20}
		for r, err := rows.Next(); err == nil; r, err = rows.Next() {
			var cells []string
			for _, cell := range r.Cells {
				cells = append(cells, string(cell))
			}
			got = append(got, cells)
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Fatalf("%q (-want +got):\n%s", text.String(), diff)
		}
	}
}
