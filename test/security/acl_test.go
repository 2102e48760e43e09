//go:build servers

package security_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditpipe/auditpipe/internal/api/auth"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// documentedACLs reads the table in docs/kafka.md.
func documentedACLs(t *testing.T) (acls []kmsg.CreateACLsRequestCreation) {
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "kafka.md"))
	must(t, err)
	for _, row := range regexp.MustCompile("(?m)^\\| `(\\w+)` \\| (topic|group) \\| (.+) \\| (.+) \\|$").FindAllStringSubmatch(string(page), -1) {
		acl := kmsg.CreateACLsRequestCreation{Principal: "User:" + row[1], Host: "*", PermissionType: kmsg.ACLPermissionTypeAllow}
		must(t, acl.ResourceType.UnmarshalText([]byte(row[2])))
		for name := range strings.SplitSeq(strings.ReplaceAll(row[3], "`", ""), ", ") {
			acl.ResourceName, acl.ResourcePatternType = strings.TrimSuffix(name, "*"), kmsg.ACLResourcePatternTypeLiteral
			if acl.ResourceName != name {
				acl.ResourcePatternType = kmsg.ACLResourcePatternTypePrefixed
			}
			for operation := range strings.SplitSeq(row[4], ", ") {
				must(t, acl.Operation.UnmarshalText([]byte(operation)))
				acls = append(acls, acl)
			}
		}
	}
	return acls
}

// guardedKafka starts a broker that allows the documented ACLs and nothing else,
// and returns the settings that reach it and a superuser's client.
func guardedKafka(t *testing.T) (settings []string, admin *kadm.Client) {
	acls, passwords, broker := documentedACLs(t), map[string]string{}, testenv.Certificate(t, "broker")
	for _, acl := range acls {
		name := strings.TrimPrefix(acl.Principal, "User:")
		passwords[name] = "password-of-" + name
	}
	cluster := testenv.ApacheKafka(t, testenv.KafkaOptions{SecureProtocol: "SASL_SSL", SCRAMUsers: passwords, Properties: map[string]string{
		"authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
		"super.users":           "User:ANONYMOUS",

		"listener.name.secure.ssl.keystore.type":              "PEM",
		"listener.name.secure.ssl.keystore.key":               broker.Key,
		"listener.name.secure.ssl.keystore.certificate.chain": broker.Cert,
	}})
	client, err := kgo.NewClient(kgo.SeedBrokers(cluster.Brokers...))
	must(t, err)
	t.Cleanup(client.Close)
	created, err := (&kmsg.CreateACLsRequest{Creations: acls}).RequestWith(t.Context(), client)
	must(t, err)
	for i, result := range created.Results {
		if result.ErrorCode != 0 {
			t.Fatalf("Kafka refused %+v with code %d", acls[i], result.ErrorCode)
		}
	}
	// The broker learns of a topic after the ACLs that came before it.
	for _, acl := range acls {
		if acl.ResourceType == kmsg.ACLResourceTypeTopic {
			topic := kafka.Topic{Name: acl.ResourceName, Partitions: 1}
			if topic.Name == "audit.checkpoint" {
				topic.Configs = map[string]string{"cleanup.policy": "compact"}
			}
			must(t, kafka.EnsureTopics(t.Context(), client, topic))
		}
	}
	return []string{
		"AUDITPIPE_KAFKA_BROKERS=" + cluster.SecureBrokers[0], "AUDITPIPE_KAFKA_TLS_CA_FILE=" + broker.CertFile,
		"AUDITPIPE_KAFKA_SASL_MECHANISM=SCRAM-SHA-512", "AUDITPIPE_KAFKA_SESSION_TIMEOUT=45s",
	}, kadm.NewClient(client)
}

func TestEachRoleAndCommandWorksWithOnlyItsDocumentedKafkaACLs(t *testing.T) {
	testenv.Binary(t)
	settings, admin := guardedKafka(t)
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); bytes.Contains(body, []byte(`"action":"UNWELCOME"`)) {
			w.WriteHeader(http.StatusUnprocessableEntity)
		}
	}))
	t.Cleanup(receiver.Close)
	key, _, err := ledger.GenerateKey("test")
	must(t, err)
	forwarded, alerts := filepath.Join(t.TempDir(), "siem.ndjson"), filepath.Join(t.TempDir(), "alerts.ndjson")
	settings = append(settings,
		"AUDITPIPE_DATABASE_URL="+testenv.Database(t), "AUDITPIPE_LEDGER_KEY="+key, "AUDITPIPE_LEDGER_TOPIC=audit.checkpoint",
		fmt.Sprintf(`AUDITPIPE_SIEM_DESTINATIONS=[{file: {path: %q}, erasure_notices: true}, {name: fussy, webhook: {url: %q, secret: whsec_%s}}]`,
			forwarded, receiver.URL, strings.Repeat("A", 32)),
		fmt.Sprintf(`AUDITPIPE_ALERTS_RECEIVERS=[{file: {path: %q}}]`, alerts))
	as := func(name string) user {
		return user{t, slices.Concat(settings, []string{"AUDITPIPE_KAFKA_SASL_USERNAME=" + name, "AUDITPIPE_KAFKA_SASL_PASSWORD=password-of-" + name})}
	}
	roles := map[string]*testenv.Process{}
	for _, role := range []string{"persist", "erasure", "siem", "alerts"} {
		roles[role] = as(role).start("", "run --listen 127.0.0.1:0 "+role)
	}
	stop := func(role string) {
		roles[role].Signal(syscall.SIGTERM)
		if err := roles[role].Wait(); err != nil || strings.Contains(roles[role].Output(), "AUTHORIZATION_FAILED") {
			t.Errorf("%s ended with %v, or was refused something:\n%s", role, err, roles[role].Output())
		}
	}
	awaitFile := func(path, text string) {
		testenv.Eventually(t, text+" in "+filepath.Base(path), func() bool {
			content, _ := os.ReadFile(path) // It may not be there yet.
			return strings.Contains(string(content), text)
		})
	}
	event := func(action, more string) string {
		return fmt.Sprintf(`{"storeId":%q,"action":%q,"actorType":"CUSTOMER","actorId":"ann"%s}`+"\n", shop, action, more)
	}

	overOneMiB := fmt.Sprintf(`,"description":%q`, strings.Repeat("x", 1100<<10))
	as("publish").run(true, event("FIRST", `,"severity":"ALERT"`)+event("UNWELCOME", "")+event("LARGE", overOneMiB), "publish -", "")
	awaitFile(forwarded, "LARGE")
	awaitFile(alerts, "FIRST")
	for _, topic := range []string{"audit.checkpoint", "audit.siem.dead-letter"} {
		testenv.Eventually(t, "a record in "+topic, func() bool {
			ends, err := admin.ListEndOffsets(t.Context(), topic)
			return err == nil && ends[topic][0].Offset > 0
		})
	}
	as("erase").run(true, "", "erase ann", "signedNote")
	awaitFile(forwarded, "CUSTOMER_ERASURE_REQUESTED")
	for _, action := range []string{"CUSTOMER_ERASED", "ALERT_FIRED"} {
		awaitFile(forwarded, action)
	}
	// After an upgrade, a role may lack the ACL for the trail. It says so, and goes on.
	for _, name := range []string{"api", "verify"} {
		token, hash := auth.NewToken()
		address, server := fmt.Sprintf("127.0.0.1:%d", testenv.FreePort(t)), as(name)
		server.settings = append(server.settings, fmt.Sprintf("AUDITPIPE_API_AUTH_TOKENS=[{name: reader-of-%s, hash: %q, roles: [viewer]}]", name, hash))
		api := server.start("", "run --listen "+address+" api")
		testenv.Eventually(t, "the API to be ready", func() bool {
			reply, err := http.Get("http://" + address + "/ready")
			return err == nil && reply.Body.Close() == nil && reply.StatusCode == http.StatusOK
		})
		user{t, []string{"AUDITPIPE_API_URL=http://" + address, "AUDITPIPE_TOKEN=" + token}}.run(true, "", "query --store "+shop, "FIRST")
		if name == "api" {
			roles["api"] = api
			awaitFile(forwarded, "reader-of-api")
		} else {
			testenv.Eventually(t, "a warning", func() bool { return strings.Contains(api.Output(), "TOPIC_AUTHORIZATION_FAILED") })
			api.Kill()
		}
	}
	as("verify").run(true, "", "verify --store "+shop, "outside checkpoints: 1")
	as("status").run(true, "", "status", "siem-connector-fussy")

	// A new owner of the windows reads the role's own topics outside any group.
	stop("alerts")
	roles["alerts"] = as("alerts").start("", "run --listen 127.0.0.1:0 alerts")
	as("publish").run(true, event("SECOND", `,"severity":"ALERT"`), "publish -", "")
	awaitFile(alerts, "SECOND")

	// An upgraded deployment may lack the ACLs for removals. Plain erasures go on.
	stop("erasure")
	delete(roles, "erasure")
	readRemovals := kadm.NewACLs().Allow("User:erasure").AllowHosts("*").Topics("audit.removal").
		Operations(kadm.OpRead).ResourcePatternType(kadm.ACLPatternLiteral)
	_, err = admin.DeleteACLs(t.Context(), readRemovals)
	must(t, err)
	address := fmt.Sprintf("127.0.0.1:%d", testenv.FreePort(t))
	eraser := as("erasure").start("", "run --listen "+address+" erasure")
	as("erase").run(true, "", "erase cust-6", "signedNote")
	testenv.Eventually(t, "the erasure role to be ready, with a warning", func() bool {
		reply, err := http.Get("http://" + address + "/ready")
		return err == nil && reply.Body.Close() == nil && reply.StatusCode == http.StatusOK && strings.Contains(eraser.Output(), "audit.removal")
	})
	as("publish").run(true, event("THIRD", `,"targetId":"cust-7"`), "publish -", "")
	as("erase").run(false, "", "erase cust-7 --everywhere --yes", "needs the ACL Write on the topic audit.removal")
	as("remove").run(false, "", "erase cust-7 --everywhere --yes --wait 1s", "the ACL Read on the topic audit.removal")
	_, err = admin.CreateACLs(t.Context(), readRemovals)
	must(t, err)
	awaitFile(forwarded, "CUSTOMER_ERASED_EVERYWHERE")
	as("remove").run(true, "", "erase cust-8 --everywhere --yes", "removal-receipt")
	as("status").run(true, "", "status", "audit-removal-consumer")
	eraser.Kill()

	for role := range roles {
		stop(role)
	}
	as("siem").run(true, "", "replay --group siem-connector --to 2020-01-01", "")
	as("accept").run(true, "", "ledger accept", "")

	as("verify").run(false, event("UNAUTHORISED", ""), "publish -", "TOPIC_AUTHORIZATION_FAILED")
	as("publish").run(false, "", "erase bob", "TOPIC_AUTHORIZATION_FAILED")
	as("siem").run(false, "", "replay --group audit-service-consumer --to 2020-01-01", "GROUP_AUTHORIZATION_FAILED")
}
