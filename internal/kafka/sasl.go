package kafka

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/aws/aws-sdk-go-v2/aws"
	awsconfig "github.com/aws/aws-sdk-go-v2/config"
	"github.com/twmb/franz-go/pkg/sasl"
	msk "github.com/twmb/franz-go/pkg/sasl/aws"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"github.com/auditpipe/auditpipe/internal/secret"
)

// The mechanisms, as Kafka spells them.
const (
	plainText   = "PLAIN"
	scram256    = "SCRAM-SHA-256"
	scram512    = "SCRAM-SHA-512"
	oauthBearer = "OAUTHBEARER"
	awsIAM      = "AWS_MSK_IAM"
)

// SASL says how to sign in to the brokers.
type SASL struct {
	// Mechanism is one of Kafka's names, in either case.
	Mechanism string `yaml:"mechanism"`
	// Username and Password are for PLAIN and SCRAM.
	Username string        `yaml:"username"`
	Password secret.Secret `yaml:"password"`
	OAuth    OAuth         `yaml:"oauth"`
}

func (s *SASL) mechanism() string { return strings.ToUpper(s.Mechanism) }

// validate also refuses credentials that the mechanism would ignore, since
// whoever wrote them believes that they are in use.
func (s *SASL) validate() error {
	hasPassword := s.Username != "" || s.Password != ""
	switch s.mechanism() {
	case plainText, scram256, scram512:
		if s.Username == "" || s.Password == "" {
			return fmt.Errorf("mechanism: %s needs username and password", s.mechanism())
		}
		hasPassword = false
	case "", oauthBearer, awsIAM:
	default:
		return fmt.Errorf("mechanism: %q is not one of %s, %s, %s, %s and %s",
			s.Mechanism, plainText, scram256, scram512, oauthBearer, awsIAM)
	}
	switch {
	case hasPassword:
		return fmt.Errorf("mechanism: username and password need %s, %s or %s", plainText, scram256, scram512)
	case s.mechanism() == oauthBearer:
		return s.OAuth.validate()
	case s.OAuth.isSet():
		return fmt.Errorf("mechanism: the oauth settings need %s", oauthBearer)
	}
	return nil
}

// build returns nil if SASL is off.
func (s *SASL) build() (sasl.Mechanism, error) {
	switch s.mechanism() {
	case plainText:
		return plain.Auth{User: s.Username, Pass: s.Password.Reveal()}.AsMechanism(), nil
	case scram256:
		return scram.Auth{User: s.Username, Pass: s.Password.Reveal()}.AsSha256Mechanism(), nil
	case scram512:
		return scram.Auth{User: s.Username, Pass: s.Password.Reveal()}.AsSha512Mechanism(), nil
	case oauthBearer:
		return s.OAuth.build()
	case awsIAM:
		return msk.ManagedStreamingIAM(new(awsChain).credentials), nil
	}
	return nil, nil
}

// awsChain is the AWS SDK's usual search for credentials. It is loaded at the
// first connection, and it renews temporary credentials by itself.
type awsChain struct {
	mu       sync.Mutex
	provider aws.CredentialsProvider
}

func (c *awsChain) credentials(ctx context.Context) (msk.Auth, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.provider == nil {
		config, err := awsconfig.LoadDefaultConfig(ctx)
		if err != nil {
			return msk.Auth{}, fmt.Errorf("read the AWS configuration: %w", err)
		}
		if c.provider = config.Credentials; c.provider == nil {
			return msk.Auth{}, errors.New("find AWS credentials: none are configured")
		}
	}
	found, err := c.provider.Retrieve(ctx)
	if err != nil {
		return msk.Auth{}, fmt.Errorf("find AWS credentials: %w", err)
	}
	return msk.Auth{AccessKey: found.AccessKeyID, SecretKey: found.SecretAccessKey, SessionToken: found.SessionToken}, nil
}
