openapi: 3.1.0
info:
  title: auditpipe
  version: '1'
  description: >-
    Reads the audit log, and takes events. The ingest role serves the POST, and the api role the rest. A parameter that is empty counts as absent, and one that is
    unknown gets a 400. Answers may gain fields.
servers:
  - url: /
security:
  - bearer: []
tags:
  - name: Events
  - name: Targets
  - name: Ledger
  - name: Erasure
  - name: Access
  - name: Description

paths:
  /api/v1/audit-events:
    get:
      operationId: listEvents
      tags: [Events]
      summary: List events, newest first
      description: >-
        Following nextCursor never skips or repeats an event, whatever arrives meanwhile, and costs the same at any depth.
      parameters:
        - $ref: '#/components/parameters/storeIdOrAll'
        - $ref: '#/components/parameters/targetType'
        - $ref: '#/components/parameters/targetId'
        - $ref: '#/components/parameters/actorId'
        - $ref: '#/components/parameters/actorType'
        - $ref: '#/components/parameters/action'
        - $ref: '#/components/parameters/outcome'
        - $ref: '#/components/parameters/severity'
        - $ref: '#/components/parameters/category'
        - $ref: '#/components/parameters/serviceName'
        - $ref: '#/components/parameters/traceId'
        - $ref: '#/components/parameters/correlationId'
        - $ref: '#/components/parameters/q'
        - $ref: '#/components/parameters/search'
        - $ref: '#/components/parameters/ipAddress'
        - $ref: '#/components/parameters/impersonatedBy'
        - $ref: '#/components/parameters/from'
        - $ref: '#/components/parameters/to'
        - $ref: '#/components/parameters/page'
        - $ref: '#/components/parameters/size'
        - $ref: '#/components/parameters/cursor'
      responses:
        '200':
          description: A page of events.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/EventPage'}
        default: {$ref: '#/components/responses/Problem'}
    post:
      operationId: publishEvents
      tags: [Events]
      summary: Publish events
      description: >-
        Needs the role publisher. The body is one JSON event, an array, NDJSON, one protobuf event or CloudEvents, gzipped or not,
        and at most 16 MiB and 10,000 events. After a 503 some events may have arrived, and after any other 4xx than 422 none has.
      parameters:
        - {name: Idempotency-Key, in: header, description: Makes a retry get the same event ids., schema: {type: string, maxLength: 1024}}
        - {name: storeId, in: query, description: 'The store of events that name none or, with format, of all.', schema: {type: string}}
        - {name: format, in: query, description: The mapping that turns another log's records into events., schema: {type: string}}
        - {name: userType, in: query, description: 'With format, the actor type of a plain user.', schema: {type: string, enum: [staff, customer]}}
        - {name: dateOrder, in: query, description: 'With format, how to read 01/03/26.', schema: {type: string, enum: [dmy, mdy, ymd]}}
        - {name: timezone, in: query, description: 'With format, the zone of times that have none.', schema: {type: string}}
        - {name: quiet, in: query, description: 'The events are history, which raises no alert and reaches no SIEM.', schema: {type: boolean}}
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: [object, array], items: {type: object}}
          '*/*': {}
      responses:
        '202':
          description: Kafka has acknowledged every event.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Published'}
        '422':
          description: Some events were refused, and the others are published.
          content:
            application/problem+json:
              schema:
                allOf: [{$ref: '#/components/schemas/Problem'}, {$ref: '#/components/schemas/Published'}]
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/audit-events/{eventId}:
    get:
      operationId: getEvent
      tags: [Events]
      summary: Get one event, with its changes
      description: >-
        An id is unique within a UTC month. If it was used in several months or stores, the newest is returned unless from and to say otherwise.
      parameters:
        - $ref: '#/components/parameters/storeIdOrAll'
        - $ref: '#/components/parameters/from'
        - $ref: '#/components/parameters/to'
        - name: eventId
          in: path
          required: true
          description: The event's id.
          schema: {type: string, format: uuid}
      responses:
        '200':
          description: The event.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Event'}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/audit-events/tail:
    get:
      operationId: tailEvents
      tags: [Events]
      summary: Get the events stored since the last call
      description: >-
        Without a cursor the answer is empty and nextCursor marks the present. Poll with each nextCursor, at once if more
        is true. Every event stored after that comes once, however long ago it occurred. Keep the filters the same.
      parameters:
        - $ref: '#/components/parameters/storeIdOrAll'
        - $ref: '#/components/parameters/targetType'
        - $ref: '#/components/parameters/targetId'
        - $ref: '#/components/parameters/actorId'
        - $ref: '#/components/parameters/actorType'
        - $ref: '#/components/parameters/action'
        - $ref: '#/components/parameters/outcome'
        - $ref: '#/components/parameters/severity'
        - $ref: '#/components/parameters/category'
        - $ref: '#/components/parameters/serviceName'
        - $ref: '#/components/parameters/traceId'
        - $ref: '#/components/parameters/correlationId'
        - $ref: '#/components/parameters/q'
        - $ref: '#/components/parameters/search'
        - $ref: '#/components/parameters/ipAddress'
        - $ref: '#/components/parameters/impersonatedBy'
        - $ref: '#/components/parameters/from'
        - $ref: '#/components/parameters/to'
        - $ref: '#/components/parameters/size'
        - $ref: '#/components/parameters/cursor'
      responses:
        '200':
          description: New events, by month and then in order of arrival. With storeId=* they are in order of arrival.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/TailPage'}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/audit-events/counts:
    get:
      operationId: countEvents
      tags: [Events]
      summary: Count events over time and by action
      description: >-
        Without from or to, the range ends at the store's first or last event.
      parameters:
        - $ref: '#/components/parameters/storeIdOrAll'
        - $ref: '#/components/parameters/targetType'
        - $ref: '#/components/parameters/targetId'
        - $ref: '#/components/parameters/actorId'
        - $ref: '#/components/parameters/actorType'
        - $ref: '#/components/parameters/action'
        - $ref: '#/components/parameters/outcome'
        - $ref: '#/components/parameters/severity'
        - $ref: '#/components/parameters/category'
        - $ref: '#/components/parameters/serviceName'
        - $ref: '#/components/parameters/traceId'
        - $ref: '#/components/parameters/correlationId'
        - $ref: '#/components/parameters/q'
        - $ref: '#/components/parameters/search'
        - $ref: '#/components/parameters/ipAddress'
        - $ref: '#/components/parameters/impersonatedBy'
        - $ref: '#/components/parameters/from'
        - $ref: '#/components/parameters/to'
        - name: interval
          in: query
          description: The width of a bucket. By default the finest that gives at most 120; at most 3,000 may be asked for.
          schema: {$ref: '#/components/schemas/Interval'}
      responses:
        '200':
          description: The counts.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Counts'}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/audit-events/facets:
    get:
      operationId: listFacets
      tags: [Events]
      summary: List the most frequent actors, actions and addresses
      description: >-
        Gives the ten most frequent of each, among the newest 5,000 events that match.
      parameters:
        - $ref: '#/components/parameters/storeIdOrAll'
        - $ref: '#/components/parameters/targetType'
        - $ref: '#/components/parameters/targetId'
        - $ref: '#/components/parameters/actorId'
        - $ref: '#/components/parameters/actorType'
        - $ref: '#/components/parameters/action'
        - $ref: '#/components/parameters/outcome'
        - $ref: '#/components/parameters/severity'
        - $ref: '#/components/parameters/category'
        - $ref: '#/components/parameters/serviceName'
        - $ref: '#/components/parameters/traceId'
        - $ref: '#/components/parameters/correlationId'
        - $ref: '#/components/parameters/q'
        - $ref: '#/components/parameters/search'
        - $ref: '#/components/parameters/ipAddress'
        - $ref: '#/components/parameters/impersonatedBy'
        - $ref: '#/components/parameters/from'
        - $ref: '#/components/parameters/to'
      responses:
        '200':
          description: The most frequent values.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Facets'}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/audit-events/export:
    get:
      operationId: exportEvents
      tags: [Events]
      summary: Download events, oldest first
      description: >-
        Needs the compliance role. The file is streamed from one snapshot. A failure midway breaks the connection and
        leaves a last line that cannot be parsed. Accept-Encoding gzip is honoured. Past the limit of concurrent exports the answer is 429.
        With storeId=* the events come store by store, and the caller must be allowed to export every store that they may read.
      parameters:
        - $ref: '#/components/parameters/storeIdOrAll'
        - $ref: '#/components/parameters/targetType'
        - $ref: '#/components/parameters/targetId'
        - $ref: '#/components/parameters/actorId'
        - $ref: '#/components/parameters/actorType'
        - $ref: '#/components/parameters/action'
        - $ref: '#/components/parameters/outcome'
        - $ref: '#/components/parameters/severity'
        - $ref: '#/components/parameters/category'
        - $ref: '#/components/parameters/serviceName'
        - $ref: '#/components/parameters/traceId'
        - $ref: '#/components/parameters/correlationId'
        - $ref: '#/components/parameters/q'
        - $ref: '#/components/parameters/search'
        - $ref: '#/components/parameters/ipAddress'
        - $ref: '#/components/parameters/impersonatedBy'
        - $ref: '#/components/parameters/from'
        - $ref: '#/components/parameters/to'
        - name: format
          in: query
          description: One JSON event a line, or CSV for spreadsheets.
          schema: {type: string, enum: [ndjson, csv], default: ndjson}
        - name: gzip
          in: query
          description: Send a .gz file.
          schema: {type: boolean, default: false}
        - name: proof
          in: query
          description: Add what `auditpipe verify` needs, and list events in the ledger's order. Only NDJSON, one store, and no filter but from and to.
          schema: {type: boolean, default: false}
      responses:
        '200':
          description: The file.
          headers:
            Content-Disposition:
              required: true
              schema: {type: string}
          content:
            application/x-ndjson: {}
            text/csv: {}
            application/gzip: {}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/targets/history:
    get:
      operationId: getTargetHistory
      tags: [Targets]
      summary: List a target's events, newest first, with their changes
      parameters:
        - $ref: '#/components/parameters/storeIdOrAll'
        - $ref: '#/components/parameters/actorId'
        - $ref: '#/components/parameters/actorType'
        - $ref: '#/components/parameters/action'
        - $ref: '#/components/parameters/outcome'
        - $ref: '#/components/parameters/severity'
        - $ref: '#/components/parameters/category'
        - $ref: '#/components/parameters/serviceName'
        - $ref: '#/components/parameters/traceId'
        - $ref: '#/components/parameters/correlationId'
        - $ref: '#/components/parameters/q'
        - $ref: '#/components/parameters/search'
        - $ref: '#/components/parameters/ipAddress'
        - $ref: '#/components/parameters/impersonatedBy'
        - $ref: '#/components/parameters/from'
        - $ref: '#/components/parameters/to'
        - $ref: '#/components/parameters/page'
        - $ref: '#/components/parameters/size'
        - $ref: '#/components/parameters/cursor'
        - name: targetType
          in: query
          required: true
          description: The target's type, such as PRODUCT.
          schema: {type: string}
        - name: targetId
          in: query
          required: true
          description: The target's id.
          schema: {type: string}
      responses:
        '200':
          description: A page of events, each with changes.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/EventPage'}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/targets/state:
    get:
      operationId: getTargetState
      tags: [Targets]
      summary: Get a target's state at a moment
      description: >-
        Derived from the snapshots of its mutations, leaving out those that were denied or failed.
      parameters:
        - $ref: '#/components/parameters/storeId'
        - name: targetType
          in: query
          required: true
          description: The target's type, such as PRODUCT.
          schema: {type: string}
        - name: targetId
          in: query
          required: true
          description: The target's id.
          schema: {type: string}
        - name: at
          in: query
          description: The moment, inclusive; now by default. A bare date is the end of that day.
          schema: {type: string}
      responses:
        '200':
          description: What the events say of the target.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/TargetState'}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/ledger:
    get:
      operationId: getLedger
      tags: [Ledger]
      summary: Get the size and latest checkpoint of each month's tree
      parameters:
        - $ref: '#/components/parameters/storeId'
      responses:
        '200':
          description: The store's trees, oldest first.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Ledger'}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/ledger/checkpoint:
    get:
      operationId: getCheckpoint
      tags: [Ledger]
      summary: Get a month's latest checkpoint
      description: >-
        The answer is 503 while nothing of the month is signed.
      parameters:
        - $ref: '#/components/parameters/storeId'
        - $ref: '#/components/parameters/month'
      responses:
        '200':
          description: The checkpoint.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Checkpoint'}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/ledger/inclusion:
    get:
      operationId: getInclusionProof
      tags: [Ledger]
      summary: Prove that an event is in its month's tree
      description: >-
        The answer is 503 while the event is too new to be signed.
      parameters:
        - $ref: '#/components/parameters/storeId'
        - name: eventId
          in: query
          required: true
          description: The event's id.
          schema: {type: string, format: uuid}
      responses:
        '200':
          description: An RFC 6962 inclusion proof.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/InclusionProof'}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/ledger/consistency:
    get:
      operationId: getConsistencyProof
      tags: [Ledger]
      summary: Prove that a month's tree extends an earlier size of itself
      parameters:
        - $ref: '#/components/parameters/storeId'
        - $ref: '#/components/parameters/month'
        - name: fromSize
          in: query
          required: true
          description: The earlier size.
          schema: {type: integer, format: int64, minimum: 0}
        - name: toSize
          in: query
          description: The later size; by default that of the latest checkpoint.
          schema: {type: integer, format: int64, minimum: 1}
      responses:
        '200':
          description: An RFC 6962 consistency proof.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/ConsistencyProof'}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/erasure-receipts/{requestId}:
    get:
      operationId: getErasureReceipt
      tags: [Erasure]
      summary: Get an erasure's receipt
      description: >-
        An erasure spans stores, so this needs the privacy role, or a role that reads all of them.
      parameters:
        - name: requestId
          in: path
          required: true
          description: The erasure request's id.
          schema: {type: string}
      responses:
        '200':
          description: The receipt.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/ErasureReceipt'}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/alerts:
    get:
      operationId: listAlerts
      tags: [Events]
      summary: List the alerts that have fired, newest first
      description: >-
        from and to apply to firedAt. An alert that counted events across stores is listed under the store of the event that
        crossed its threshold, and only for callers who read every store.
      parameters:
        - name: storeId
          in: query
          required: true
          description: The store's UUID or name, or * for every store that the caller may read.
          schema: {type: string}
        - $ref: '#/components/parameters/from'
        - $ref: '#/components/parameters/to'
        - $ref: '#/components/parameters/size'
        - $ref: '#/components/parameters/cursor'
      responses:
        '200':
          description: A page of alerts.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/AlertPage'}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/privacy/findings:
    post:
      operationId: findSubject
      tags: [Erasure]
      summary: Find a person in every store and in the quarantine
      description: Needs the privacy role, as does every route under /privacy. It changes nothing.
      requestBody: {$ref: '#/components/requestBodies/Subject'}
      responses:
        '200':
          description: Where the identifiers stand, and what each kind of erasure would leave.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Findings'}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/privacy/copy:
    post:
      operationId: copySubject
      tags: [Erasure]
      summary: Get a person's copy of their data
      description: Other people's ids and addresses are withheld. The document is streamed, and is not valid JSON if it broke off.
      parameters:
        - {name: gzip, in: query, description: Send a .gz file., schema: {type: boolean, default: false}}
      requestBody: {$ref: '#/components/requestBodies/Subject'}
      responses:
        '200':
          description: An object with the lists events and quarantinedRecords.
          content:
            application/json: {}
            application/gzip: {}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/privacy/erasures:
    post:
      operationId: requestErasure
      tags: [Erasure]
      summary: Request a person's erasure
      description: >-
        The answer comes once Kafka has the request. Poll its receipt until that has completedAt and, for an erasure
        everywhere, removal.completedAt. The answer is 501 if the server has no brokers.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [id]
              properties:
                id: {type: string, description: The customer's id.}
                everywhere: {type: boolean, default: false, description: Also remove every other field that holds the person.}
                also: {type: array, maxItems: 16, items: {type: string}, description: Other identifiers. Only with everywhere.}
                requestId: {type: string, description: Names the receipt. The default is a new UUID.}
      responses:
        '200': {$ref: '#/components/responses/Requested'}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/privacy/redactions:
    post:
      operationId: requestRedaction
      tags: [Erasure]
      summary: Request the removal of fields of one event
      description: It is answered as an erasure everywhere is. A request that would remove nothing gets a 400.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [storeId, eventId, fields, reason]
              properties:
                storeId: {type: string, description: The store's UUID or name.}
                eventId: {type: string, format: uuid}
                fields: {type: array, items: {type: string}, description: 'Their names in JSON, such as afterState.'}
                reason: {type: string, maxLength: 1000, description: The receipt keeps it.}
                requestId: {type: string, description: Names the receipt. The default is a new UUID.}
                dryRun: {type: boolean, default: false, description: Only give the plans.}
      responses:
        '200': {$ref: '#/components/responses/Requested'}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/stores:
    get:
      operationId: listStores
      tags: [Access]
      summary: List the stores that have events and that the caller may read
      parameters:
        - $ref: '#/components/parameters/cursor'
        - name: size
          in: query
          description: How many stores to return.
          schema: {type: integer, minimum: 1, maximum: 1000, default: 200}
        - name: trail
          in: query
          description: Also list the store auditpipe, which holds auditpipe's own trail.
          schema: {type: boolean, default: false}
      responses:
        '200':
          description: Stores in order of id.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/StorePage'}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/viewer-links:
    post:
      operationId: createViewerLink
      tags: [Access]
      summary: Make a short-lived link to one store's log
      description: >-
        Needs a role that reads the store. The link's holder may read that store's events and ledger, and may not export
        or make links. The answer is 501 if the server has no key to sign links with.
      parameters:
        - $ref: '#/components/parameters/storeId'
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                origins: {type: array, maxItems: 10, items: {type: string}, description: 'The origins that may embed the viewer, such as https://app.example.com.'}
                user: {type: string, maxLength: 256, description: 'Who will read, for auditpipe''s own trail.'}
                expiresIn: {type: integer, minimum: 1, maximum: 3600, default: 900, description: The link's lifetime in seconds.}
      responses:
        '200':
          description: The link.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/ViewerLink'}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/me:
    get:
      operationId: getCaller
      tags: [Access]
      summary: Say who the caller is
      description: >-
        The answer is 403 for a caller who may read no store and lacks the privacy role.
      responses:
        '200':
          description: The caller.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Caller'}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/openapi.yaml:
    get:
      operationId: getDescriptionAsYAML
      tags: [Description]
      summary: Get this document as YAML
      security: []
      responses:
        '200':
          description: This document.
          content:
            application/yaml: {}
        default: {$ref: '#/components/responses/Problem'}

  /api/v1/openapi.json:
    get:
      operationId: getDescriptionAsJSON
      tags: [Description]
      summary: Get this document as JSON
      security: []
      responses:
        '200':
          description: This document.
          content:
            application/json:
              schema: {type: object}
        default: {$ref: '#/components/responses/Problem'}

components:
  securitySchemes:
    bearer:
      type: http
      scheme: bearer
      description: A static token, an OIDC JWT or the token of a link. A trusted gateway sends identity headers instead.

  parameters:
    storeId:
      name: storeId
      in: query
      required: true
      description: The store's UUID, or its case-sensitive name, such as acme. Answers always give the UUID as storeId.
      schema: {type: string}
    storeIdOrAll:
      name: storeId
      in: query
      required: true
      description: A store's UUID or case-sensitive name, or * for every store that the caller may read, except auditpipe's own.
      schema: {type: string}
    targetType:
      name: targetType
      in: query
      description: Such as PRODUCT.
      schema: {type: string}
    targetId:
      name: targetId
      in: query
      description: The target's id. A UUID may be in any spelling.
      schema: {type: string}
    actorId:
      name: actorId
      in: query
      description: The actor's id. A UUID may be in any spelling.
      schema: {type: string}
    actorType:
      name: actorType
      in: query
      description: The kind of actor.
      schema: {$ref: '#/components/schemas/ActorType'}
    action:
      name: action
      in: query
      description: Any of these actions. Repeat the parameter, or separate them with commas.
      schema: {type: array, maxItems: 100, items: {type: string}}
    outcome:
      name: outcome
      in: query
      description: How the action ended.
      schema: {$ref: '#/components/schemas/Outcome'}
    severity:
      name: severity
      in: query
      description: Exactly this severity.
      schema: {$ref: '#/components/schemas/Severity'}
    category:
      name: category
      in: query
      description: Changes, or other activity.
      schema: {$ref: '#/components/schemas/Category'}
    serviceName:
      name: serviceName
      in: query
      description: The service that published the event.
      schema: {type: string}
    traceId:
      name: traceId
      in: query
      description: The trace id.
      schema: {type: string}
    correlationId:
      name: correlationId
      in: query
      description: The correlation id.
      schema: {type: string}
    q:
      name: q
      in: query
      description: Text to find, in any case, in the description, the reason or a snapshot. Give a time range, or it may time out.
      schema: {type: string, maxLength: 256}
    search:
      name: search
      in: query
      description: >-
        Words and "phrases" to find in any field, field:value, afterState.status:CANCELLED, changed:price, - to exclude, and OR.
        A mistake gets a 400 with its position and length.
      schema: {type: string, maxLength: 4096}
    ipAddress:
      name: ipAddress
      in: query
      description: An address, or a network such as 203.0.113.0/24.
      schema: {type: string}
    impersonatedBy:
      name: impersonatedBy
      in: query
      description: The id of whoever acted as the actor. A UUID may be in any spelling.
      schema: {type: string}
    from:
      name: from
      in: query
      description: An ISO 8601 time or date, inclusive. Without a zone it is UTC.
      schema: {type: string}
    to:
      name: to
      in: query
      description: An ISO 8601 time, exclusive. A bare date includes that day.
      schema: {type: string}
    page:
      name: page
      in: query
      description: The page's number. Pages shift as events arrive; cursors do not.
      schema: {type: integer, minimum: 0, maximum: 1000000, default: 0}
    size:
      name: size
      in: query
      description: How many events to return.
      schema: {type: integer, minimum: 1, maximum: 200, default: 50}
    cursor:
      name: cursor
      in: query
      description: The nextCursor of the previous answer.
      schema: {type: string}
    month:
      name: month
      in: query
      required: true
      description: A UTC month, such as 2026-03.
      schema: {$ref: '#/components/schemas/Month'}

  requestBodies:
    Subject:
      required: true
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [id]
            properties:
              id: {type: string, description: The customer's id.}
              also: {type: array, maxItems: 16, items: {type: string}, description: 'Other identifiers, such as an e-mail address.'}

  responses:
    Requested:
      description: The request is in Kafka.
      content:
        application/json:
          schema: {$ref: '#/components/schemas/RemovalRequest'}
    Problem:
      description: >-
        400 a bad parameter; 401 not signed in; 403 no role for this; 404 not found; 414 a query string over 32 KiB;
        429 too many exports or searches; 503 the database, the identity provider or a signature is not there yet;
        504 the query timed out. 429 and 503 carry Retry-After.
      content:
        application/problem+json:
          schema: {$ref: '#/components/schemas/Problem'}

  schemas:
    Problem:
      type: object
      description: An RFC 9457 problem document.
      required: [type, title, status, detail]
      properties:
        type: {type: string}
        title: {type: string}
        status: {type: integer}
        detail: {type: string}
        parameter: {type: string, description: The parameter at fault.}
        position: {type: integer, description: 'Where the mistake in a search starts, in code points from 0.'}
        length: {type: integer, description: How many code points the mistake covers.}

    Published:
      type: object
      required: [eventIds]
      properties:
        eventIds: {type: array, description: 'In the order of the body, with null for a refused event.', items: {type: [string, 'null'], format: uuid}}
        refused:
          type: array
          items:
            type: object
            required: [index, line, cause]
            properties:
              index: {type: integer, description: The event's place in eventIds.}
              line: {type: integer}
              cause: {type: string}
        warnings: {type: array, description: What was repaired., items: {type: string}}

    ActorType: {type: string, enum: [STAFF, CUSTOMER, SYSTEM, UNSPECIFIED]}
    Outcome: {type: string, enum: [SUCCESS, DENIED, ERROR, UNSPECIFIED]}
    Severity: {type: string, enum: [INFO, NOTICE, WARNING, ALERT, UNSPECIFIED]}
    Category: {type: string, enum: [MUTATION, ACTIVITY, UNSPECIFIED]}
    Interval: {type: string, enum: [1s, 10s, 1m, 5m, 15m, 1h, 6h, 1d, 1w, 1mo, 1y]}
    Month: {type: string, pattern: '^[0-9]{4}-[0-9]{2}$'}
    Bytes: {type: string, contentEncoding: base64}

    Event:
      type: object
      required: [eventId, storeId, actorId, actorType, action, targetType, targetId, occurredAt]
      properties:
        eventId: {type: string, format: uuid}
        storeId: {type: string, format: uuid}
        storeName: {type: string, description: Present if the producer gave the store by name. Exports have it only in metadata.}
        actorId: {type: string, description: ANONYMISED for an erased customer; may be empty for SYSTEM.}
        actorType: {$ref: '#/components/schemas/ActorType'}
        action: {type: string}
        targetType: {type: string}
        targetId: {type: string}
        serviceName: {type: string}
        traceId: {type: string}
        occurredAt: {type: string, format: date-time}
        beforeState: {type: object}
        afterState: {type: object}
        outcome: {$ref: '#/components/schemas/Outcome'}
        severity: {$ref: '#/components/schemas/Severity'}
        reason: {type: string}
        description: {type: string}
        category: {$ref: '#/components/schemas/Category'}
        dataClass: {type: string}
        correlationId: {type: string}
        actorRoles: {type: array, items: {type: string}}
        impersonatedBy: {type: string}
        ipAddress: {type: string}
        userAgent: {type: string}
        metadata: {type: object}
        repairs: {type: array, items: {$ref: '#/components/schemas/Repair'}}
        removed: {type: array, items: {type: string}, description: The names of the fields whose values were removed on request.}
        actorDisplayName: {type: string, description: Absent if it could not be resolved.}
        targetDisplayName: {type: string, description: Absent if it could not be resolved.}
        changes:
          type: array
          description: Only on a single event and in a target's history.
          items: {$ref: '#/components/schemas/Change'}

    Repair:
      type: object
      description: A change that was made so that the event could be stored.
      required: [field, problem]
      properties:
        field: {type: string}
        problem: {type: string}
        sent: {type: string}

    Change:
      type: object
      description: A field that differs between the snapshots. A list is compared whole.
      required: [path, kind]
      properties:
        path: {type: string, description: 'A JSON Pointer, such as /price/amount.'}
        kind: {type: string, enum: [ADDED, REMOVED, CHANGED]}
        before: {$ref: '#/components/schemas/Value'}
        after: {$ref: '#/components/schemas/Value'}

    Value:
      description: Any JSON value.
      type: [object, array, string, number, boolean, 'null']
      items: {}

    EventPage:
      type: object
      required: [items, page, size]
      properties:
        items: {type: array, items: {$ref: '#/components/schemas/Event'}}
        page: {type: integer}
        size: {type: integer}
        nextCursor: {type: string, description: Absent on the last page.}

    TailPage:
      type: object
      required: [items, nextCursor, more]
      properties:
        items: {type: array, items: {$ref: '#/components/schemas/Event'}}
        nextCursor: {type: string}
        more: {type: boolean, description: Further events are waiting.}

    Counts:
      type: object
      required: [total, buckets, actions]
      properties:
        total: {type: integer, format: int64}
        interval: {$ref: '#/components/schemas/Interval'}
        buckets:
          type: array
          description: Oldest first, empty ones included, aligned in UTC with weeks from Monday. None if the range is empty.
          items:
            type: object
            required: [from, to, count]
            properties:
              from: {type: string, format: date-time}
              to: {type: string, format: date-time}
              count: {type: integer, format: int64}
        actions:
          type: array
          description: The 100 most frequent, in that order.
          items:
            type: object
            required: [action, count]
            properties:
              action: {type: string}
              count: {type: integer, format: int64}

    Facets:
      type: object
      required: [events, complete, actors, actions, addresses]
      properties:
        events: {type: integer, description: How many events were counted.}
        complete: {type: boolean, description: False if older events match too.}
        actors: {$ref: '#/components/schemas/FacetValues'}
        actions: {$ref: '#/components/schemas/FacetValues'}
        addresses: {$ref: '#/components/schemas/FacetValues'}

    FacetValues:
      type: array
      description: The most frequent first. An empty value is left out.
      items:
        type: object
        required: [value, count]
        properties:
          value: {type: string}
          count: {type: integer}
          displayName: {type: string, description: 'An actor''s name, if it is known and the id occurs in one store.'}

    TargetState:
      type: object
      required: [targetType, targetId, at, status]
      properties:
        targetType: {type: string}
        targetId: {type: string}
        at: {type: string, format: date-time}
        status:
          type: string
          enum: [EXISTS, DELETED, UNKNOWN]
          description: UNKNOWN if no event up to that moment has a snapshot or is a deletion.
        state: {type: object, description: Present if the target exists.}
        eventId: {type: string, format: uuid, description: The last change.}
        changedAt: {type: string, format: date-time}
        truncated: {type: boolean, description: 'Only the last 10,000 mutations were read, so a field set before them may be missing.'}
        incomplete: {type: boolean, description: A field that was removed from an event could bear on this state.}

    Ledger:
      type: object
      required: [storeId, trees]
      properties:
        storeId: {type: string, format: uuid}
        months: {type: string, description: The signed list of the store's months.}
        trees:
          type: array
          items:
            type: object
            required: [month, size, signedSize]
            properties:
              month: {$ref: '#/components/schemas/Month'}
              size: {type: integer, format: int64}
              signedSize: {type: integer, format: int64}
              checkpoint: {type: string, description: A C2SP signed note.}

    Checkpoint:
      type: object
      required: [storeId, month, size, rootHash, signedAt, checkpoint]
      properties:
        storeId: {type: string, format: uuid}
        month: {$ref: '#/components/schemas/Month'}
        size: {type: integer, format: int64}
        rootHash: {$ref: '#/components/schemas/Bytes'}
        signedAt: {type: string, format: date-time}
        checkpoint: {type: string, description: A C2SP signed note.}

    InclusionProof:
      type: object
      required: [storeId, month, eventId, index, leaf, hashes, checkpoint, tlogProof]
      properties:
        storeId: {type: string, format: uuid}
        month: {$ref: '#/components/schemas/Month'}
        eventId: {type: string, format: uuid}
        index: {type: integer, format: int64}
        leaf: {$ref: '#/components/schemas/Bytes'}
        salt: {$ref: '#/components/schemas/Bytes'}
        commitment: {$ref: '#/components/schemas/Bytes'}
        erasureSeal: {$ref: '#/components/schemas/Bytes'}
        format: {type: integer, description: 'The ledger format, unless it is 1.'}
        removal:
          type: object
          description: In format 2, in place of the salt once a field has been removed.
          required: [count, commitments]
          properties:
            count: {type: integer}
            salts: {type: object, additionalProperties: {$ref: '#/components/schemas/Bytes'}}
            commitments: {type: object, additionalProperties: {$ref: '#/components/schemas/Bytes'}}
            seal: {$ref: '#/components/schemas/Bytes'}
        event: {$ref: '#/components/schemas/Event'}
        hashes: {type: array, items: {$ref: '#/components/schemas/Bytes'}}
        checkpoint: {type: string}
        tlogProof: {type: string, description: The same proof in the C2SP tlog-proof format.}

    ConsistencyProof:
      type: object
      required: [storeId, month, from, to, hashes, checkpoint]
      properties:
        storeId: {type: string, format: uuid}
        month: {$ref: '#/components/schemas/Month'}
        from: {type: integer, format: int64}
        to: {type: integer, format: int64}
        hashes: {type: array, items: {$ref: '#/components/schemas/Bytes'}}
        checkpoint: {type: string, description: 'The latest, whatever toSize is.'}

    ErasureReceipt:
      type: object
      required: [requestId, requestedAt, eventRows, quarantinedRecords]
      properties:
        requestId: {type: string}
        requestedAt: {type: string, format: date-time}
        completedAt: {type: string, format: date-time, description: Absent while the erasure is under way.}
        eventRows: {type: integer, format: int64}
        quarantinedRecords: {type: integer, format: int64}
        signedNote: {type: string}
        removal:
          type: object
          description: Only for an erasure everywhere or a redaction.
          required: [kind, requestedAt, removed, notRemoved]
          properties:
            kind: {type: string, enum: [everywhere, redaction]}
            requestedAt: {type: string, format: date-time}
            completedAt: {type: string, format: date-time, description: Absent while the removal is under way.}
            storeId: {type: string, format: uuid}
            eventId: {type: string, format: uuid}
            reason: {type: string}
            removed:
              type: object
              description: From how many events each field was removed.
              additionalProperties: {type: integer, format: int64}
            notRemoved:
              type: array
              items:
                type: object
                required: [field, count, why, explanation]
                properties:
                  field: {type: string}
                  count: {type: integer, format: int64}
                  why: {type: string, enum: [doubtful, format_1, staff_actor, never_removed, no_event]}
                  explanation: {type: string}
            signedNote: {type: string}

    AlertPage:
      type: object
      required: [items]
      properties:
        nextCursor: {type: string, description: Absent on the last page.}
        items:
          type: array
          items:
            type: object
            required: [id, rule, severity, summary, storeId, actorId, count, eventIds, firedAt, spansStores, link]
            properties:
              id: {type: string, format: uuid, description: 'The id that receivers got, unless a value of the group may identify a customer.'}
              rule: {type: string}
              severity: {type: string}
              summary: {type: string}
              description: {type: string}
              storeId: {type: string, format: uuid}
              storeName: {type: string}
              actorId: {type: string, description: 'A customer''s id is read from the alert''s events, so an erasure removes it.'}
              actorDisplayName: {type: string}
              actorType: {type: string}
              action: {type: string}
              targetType: {type: string}
              serviceName: {type: string}
              group: {$ref: '#/components/schemas/Texts'}
              withheld: {type: array, items: {type: string}, description: The fields that group lacks because they may identify a customer.}
              count: {type: integer}
              distinct: {type: string, description: The field whose different values count counts.}
              bursts: {type: integer, description: Set if several bursts were folded into this alert during a catch-up.}
              eventIds: {type: array, maxItems: 200, items: {type: string, format: uuid}}
              firstOccurredAt: {type: string, format: date-time}
              lastOccurredAt: {type: string, format: date-time}
              firedAt: {type: string, format: date-time}
              spansStores: {type: boolean}
              link:
                $ref: '#/components/schemas/Texts'
                description: >-
                  The parameters with which /api/v1/audit-events and the viewer list the alert's events. An alert of one event
                  also has event, which only the viewer takes.

    Texts:
      type: object
      additionalProperties: {type: string}

    Findings:
      type: object
      required: [events, quarantinedRecords, doubtfulEvents, doubtfulRecords, identifiers, places, recordIds, suggestions, erase, everywhere, staying]
      properties:
        events: {type: integer}
        quarantinedRecords: {type: integer}
        doubtfulEvents: {type: integer, description: Events with a text that only resembles an identifier. No other count has them.}
        doubtfulRecords: {type: integer}
        identifiers:
          type: array
          items:
            type: object
            properties: {text: {type: string}, events: {type: integer}}
        places:
          type: array
          description: The number of events for each store and field.
          items:
            type: object
            properties:
              storeId: {type: string, format: uuid}
              storeName: {type: string}
              field: {type: string}
              events: {type: integer}
              leftByErase: {type: integer}
              leftByEverywhere: {type: integer}
        recordIds: {type: array, maxItems: 100, items: {type: integer, format: int64}, description: Of quarantined records.}
        suggestions: {type: array, items: {type: string}, description: Texts that may be further identifiers of the person.}
        erase: {$ref: '#/components/schemas/ErasureEffect'}
        everywhere: {$ref: '#/components/schemas/ErasureEffect'}
        staying:
          type: array
          maxItems: 100
          description: The newest of the fields that no erasure removes.
          items:
            type: object
            properties:
              storeId: {type: string, format: uuid}
              storeName: {type: string}
              eventId: {type: string, format: uuid}
              occurredAt: {type: string, format: date-time}
              action: {type: string}
              field: {type: string}
              why: {type: string}
              explanation: {type: string}

    ErasureEffect:
      type: object
      required: [changedEvents, changedRecords, leftEvents, leftRecords, reasons]
      properties:
        changedEvents: {type: integer}
        changedRecords: {type: integer}
        leftEvents: {type: integer, description: Events that would still mention the person.}
        leftRecords: {type: integer}
        reasons:
          type: array
          items:
            type: object
            properties: {why: {type: string}, explanation: {type: string}, fields: {type: array, items: {type: string}}, events: {type: integer}}
        refusal: {type: string, description: Why this kind of erasure cannot be requested.}

    RemovalRequest:
      type: object
      properties:
        requestId: {type: string, description: Names the receipt. Absent after a dry run.}
        plans:
          type: array
          description: What a redaction does to each of the store's events with the id.
          items:
            type: object
            properties:
              eventId: {type: string, format: uuid}
              occurredAt: {type: string, format: date-time}
              action: {type: string}
              removes: {type: array, items: {type: string}}
              kept:
                type: array
                items:
                  type: object
                  properties: {field: {type: string}, why: {type: string}, explanation: {type: string}}
              removedBefore: {type: array, items: {type: string}}
              empty: {type: array, items: {type: string}}

    StorePage:
      type: object
      required: [items]
      properties:
        items:
          type: array
          items:
            type: object
            required: [storeId, events, firstMonth, lastMonth, canExport]
            properties:
              storeId: {type: string, format: uuid}
              storeName: {type: string, description: Present if one of the store's 500 newest or 500 oldest events has it.}
              events: {type: integer, format: int64}
              firstMonth: {$ref: '#/components/schemas/Month'}
              lastMonth: {$ref: '#/components/schemas/Month'}
              canExport: {type: boolean}
        nextCursor: {type: string, description: Absent on the last page.}

    ViewerLink:
      type: object
      required: [id, url, path, token, expiresAt]
      properties:
        id: {type: string, description: Names the link in the access log and the trail. It is no secret.}
        url: {type: string, description: 'The viewer, at the host that this request was sent to.'}
        path: {type: string, description: 'The end of url, to add to the API''s public address if that is another.'}
        token: {type: string, description: 'The bearer token in url, for a client of your own.'}
        expiresAt: {type: string, format: date-time}

    Caller:
      type: object
      required: [id, method, allStores, storeIds]
      properties:
        id: {type: string, description: The token's name or the user's id.}
        method: {type: string, enum: [token, oidc, gateway, link]}
        linkId: {type: string, description: Only for the holder of a link.}
        expiresAt: {type: string, format: date-time, description: When the link stops working.}
        privacy: {type: boolean, description: Present if the caller has the privacy role.}
        allStores: {type: boolean, description: The caller may read every store.}
        storeIds: {type: array, description: The stores that the caller's roles name., items: {type: string, format: uuid}}
