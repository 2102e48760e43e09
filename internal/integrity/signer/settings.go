// Package signer signs the ledger's trees as they grow, and copies the checkpoints to mirrors that
// PostgreSQL cannot change. It signs a tree only if the tree extends every earlier checkpoint in
// the database, in the mirrors and in the signer's memory.
package signer

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/platform/textfile"
	"github.com/auditpipe/auditpipe/internal/secret"
)

const maxKeyFile = 64 << 10

// Settings is the ledger section of the settings file.
type Settings struct {
	// Key or KeyFile holds the private key. With neither, nothing is signed.
	Key     secret.Secret `yaml:"key"`
	KeyFile string        `yaml:"key_file"`
	// PublicKeys are the public keys of earlier signing keys, which stay trusted.
	PublicKeys []string `yaml:"public_keys"`
	// Interval is the shortest pause between two rounds of signing.
	Interval time.Duration `yaml:"interval"`
	// Directory and Topic each receive a copy of every checkpoint.
	Directory string `yaml:"directory"`
	Topic     string `yaml:"topic"`
}

// Validate reports the first setting that is wrong.
func (s *Settings) Validate() error {
	if s.Key != "" && s.KeyFile != "" {
		return errors.New("key and key_file: set only one")
	}
	if s.Interval != 0 && (s.Interval < 10*time.Millisecond || s.Interval > 10*time.Second) {
		return errors.New("interval: must be from 10ms to 10s")
	}
	if s.Key != "" {
		if _, err := ledger.NewSigner(s.Key.Reveal()); err != nil {
			return fmt.Errorf("key: %w", err)
		}
	}
	if len(s.PublicKeys) > 0 {
		if _, err := ledger.NewKeys(s.PublicKeys...); err != nil {
			return fmt.Errorf("public_keys: %w", err)
		}
	}
	return nil
}

// Signer loads the private key. It returns nil if none is set.
func (s *Settings) Signer() (*ledger.Signer, error) {
	signer, _, err := s.load()
	return signer, err
}

// DerivedKey returns a key for another purpose, from which the private key cannot be worked out. It
// returns "" if this process has no valid private key.
func (s *Settings) DerivedKey(purpose string) secret.Secret {
	signer, private, _ := s.load() // the roles that sign report the error
	if signer == nil {
		return ""
	}
	mac := hmac.New(sha256.New, []byte(strings.TrimSpace(private)))
	mac.Write([]byte(purpose))
	return secret.Secret(hex.EncodeToString(mac.Sum(nil)))
}

func (s *Settings) load() (signer *ledger.Signer, private string, err error) {
	private, setting := s.Key.Reveal(), "ledger.key"
	if s.KeyFile != "" {
		setting = "ledger.key_file"
		text, err := textfile.Read(s.KeyFile, maxKeyFile)
		if err != nil {
			return nil, "", fmt.Errorf("%s: %w", setting, err)
		}
		private = string(text)
	} else if private == "" {
		return nil, "", nil
	}
	if signer, err = ledger.NewSigner(private); err != nil {
		return nil, "", fmt.Errorf("%s: %w", setting, err)
	}
	return signer, private, nil
}

// TrustedKeys returns PublicKeys and, if a private key is set, its public key.
func (s *Settings) TrustedKeys() ([]string, error) {
	signer, err := s.Signer()
	if signer == nil {
		return s.PublicKeys, err
	}
	return append([]string{signer.PublicKey()}, s.PublicKeys...), nil
}

// Mirrors returns the configured mirrors, and a function that closes them.
func (s *Settings) Mirrors(cluster *kafka.Settings) (mirrors []Mirror, closeAll func(), err error) {
	if s.Directory != "" {
		mirrors = append(mirrors, Directory(s.Directory))
	}
	if s.Topic == "" {
		return mirrors, func() {}, nil
	}
	options, err := cluster.Options()
	if err != nil {
		return nil, nil, fmt.Errorf("ledger.topic: %w", err)
	}
	topic := NewTopic(options, cluster.Topic(s.Topic))
	return append(mirrors, topic), topic.Close, nil
}
