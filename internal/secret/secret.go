// Package secret holds settings that must not be shown, and fetches them from
// the environment, files and Vault. A secret masks itself wherever it is
// printed, logged or marshalled, and no error of this package holds one.
package secret

import (
	"fmt"
	"log/slog"
)

// Secret is a password, token, key, or URL that may hold one.
type Secret string

const mask = "<secret>"

// Reveal returns the secret itself.
func (s Secret) Reveal() string { return string(s) }

func (s Secret) String() string {
	if s == "" {
		return ""
	}
	return mask
}

// Format masks the secret under every verb, a mistaken one included.
func (s Secret) Format(out fmt.State, _ rune) { _, _ = fmt.Fprint(out, s.String()) }

// LogValue masks the secret in logs.
func (s Secret) LogValue() slog.Value { return slog.StringValue(s.String()) }

// MarshalText masks the secret in JSON and YAML.
func (s Secret) MarshalText() ([]byte, error) { return []byte(s.String()), nil }
