package main

import (
	"errors"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/auditpipe/auditpipe/internal/cli/apiclient"
)

func (p *program) queryCommand() *cobra.Command {
	var query apiclient.Query
	cmd := &cobra.Command{
		Use:   "query",
		Short: "List a store's events, newest first",
		Long:  "List a store's events, newest first.\n\n" + findsAPI,
		Example: `  auditpipe query --store STORE --action PRODUCT_DELETED --from 2026-03-01
  auditpipe query --store STORE --target-id 42 --json
  auditpipe query --store STORE --search 'changed:price -actor:importer'
  auditpipe query --store '*' --ip-address 203.0.113.0/24
  auditpipe query --store STORE --follow`,
		Args: cobra.NoArgs,
	}
	client, filters := apiFlags(cmd)
	cmd.Flags().IntVarP(&query.Limit, "limit", "n", 50, "how many events to print; 0 for all")
	cmd.Flags().BoolVarP(&query.Follow, "follow", "f", false, "print new events as they are stored")
	cmd.Flags().BoolVar(&query.JSON, "json", false, "print one JSON event a line")
	cmd.MarkFlagsMutuallyExclusive("limit", "follow")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if query.Limit < 0 {
			return errors.New("--limit must be 0 or more")
		}
		api, err := client()
		if err != nil {
			return err
		}
		query.Filters = filters()
		return api.Query(cmd.Context(), query, p.Stdout, p.Stderr)
	}
	return cmd
}

const findsAPI = "It reads AUDITPIPE_API_URL and AUDITPIPE_TOKEN, and without them finds a running dev."

// apiFlags adds the flags that query and export share.
func apiFlags(cmd *cobra.Command) (client func() (*apiclient.Client, error), filters func() url.Values) {
	flags := cmd.Flags()
	flags.SortFlags = false
	values := map[string]*string{}
	for _, filter := range []struct{ flag, parameter, usage string }{
		{"store", "storeId", "the store's UUID or name, or '*' for all; not needed if you can see only one"},
		{"search", "search", `words and "phrases" in any field, field:value, changed:price, -word to exclude, OR`},
		{"from", "from", "a time, date or month, inclusive; UTC unless it has a zone"},
		{"to", "to", "a time, exclusive, or the last date or month"},
		{"actor-id", "actorId", "who acted"},
		{"actor-type", "actorType", "STAFF, CUSTOMER or SYSTEM"},
		{"target-type", "targetType", "the kind of thing acted on, such as PRODUCT"},
		{"target-id", "targetId", "the thing acted on"},
		{"outcome", "outcome", "SUCCESS, DENIED or ERROR"},
		{"severity", "severity", "INFO, NOTICE, WARNING or ALERT"},
		{"category", "category", "MUTATION or ACTIVITY"},
		{"service", "serviceName", "the service that published the event"},
		{"trace-id", "traceId", "the trace id"},
		{"correlation-id", "correlationId", "the correlation id"},
		{"ip-address", "ipAddress", "an address, or a network such as 203.0.113.0/24"},
		{"impersonated-by", "impersonatedBy", "who acted as the actor"},
		{"text", "q", "literal text, even part of a word, in the description, the reason or a snapshot"},
	} {
		values[filter.parameter] = flags.String(filter.flag, "", filter.usage)
	}
	actions := flags.StringSlice("action", nil, "any of these actions, such as PRODUCT_UPDATED")
	address := flags.String("api-url", "", "the API's address, in place of AUDITPIPE_API_URL")
	client = func() (*apiclient.Client, error) { return apiclient.Find(*address) }
	return client, func() url.Values {
		query := url.Values{"action": *actions}
		for parameter, value := range values {
			if *value != "" {
				query.Set(parameter, *value)
			}
		}
		return query
	}
}
