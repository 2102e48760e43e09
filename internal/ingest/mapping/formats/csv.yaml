# A table of events, such as auditpipe's own CSV export or a dump of a database.
# In CSV, record.actorId also finds a column called "Actor ID" or actor_id.
# These columns of auditpipe's own table would let an erased customer be guessed.
drop: [record.salt, record.commitment, record.erasureSeal, record.removal, record.leafIndex]
fields:
  eventId: [record.eventId, record.id, record.uuid, record.auditId, record.logId]
  storeId: [record.storeId, record.tenantId, record.tenant, record.store, record.organizationId, record.organisationId,
    record.orgId, record.organization, record.organisation, record.org, record.workspaceId]
  occurredAt: [record.occurredAt, record.timestamp, record.timestampUtc, "record.eventDate + ' ' + record.eventTime",
    record.eventTime, record.eventTimeUtc, record.dateTime, record.createdAt,
    record.loggedAt, record.performedAt, "record.date + ' ' + record.time", record.time, record.timeUtc, record.dateUtc, record.date,
    record.eventDate, record.created, record.when, record.ts]
  action: [record.action, record.eventType, record.eventName, record.event, record.operation, record.activity, record.actionType]
  actorId: [record.actorId, record.actor, record.userId, record.user, record.userName, record.userEmail, record.actorEmail,
    record.email, record.performedBy, record.changedBy, record.who]
  actorType:
    - "record.actorType.upperAscii() in ['STAFF', 'CUSTOMER', 'SYSTEM', 'UNSPECIFIED'] ? record.actorType.upperAscii() : ''"
    - "{'admin': 'STAFF', 'employee': 'STAFF', 'service': 'SYSTEM', 'bot': 'SYSTEM', 'api': 'SYSTEM'}[record.actorType.lowerAscii()]"
    - userType
  targetType: [record.targetType, record.resourceType, record.entityType, record.objectType, record.tableName]
  targetId: [record.targetId, record.resourceId, record.entityId, record.objectId, record.recordId, record.target,
    record.resource, record.entity, record.object]
  outcome: >-
    [record.?outcome, record.?result, record.?status, record.?statusCode, record.?success]
    .filter(cell, cell.hasValue()).map(cell, string(cell.value()).upperAscii()).map(word,
    word.matches('^(SUCCESS|SUCCEEDED|SUCCESSFUL|OK|ALLOW|ALLOWED|TRUE|T|YES|[23][0-9][0-9])$') ? 'SUCCESS' :
    word.matches('^(DENIED|DENY|FORBIDDEN|UNAUTHORIZED|BLOCKED|REJECTED|401|403)$') ? 'DENIED' :
    word.matches('^(ERROR|FAILURE|FAILED|FAIL|FALSE|F|NO|[45][0-9][0-9])$') ? 'ERROR' :
    word == 'UNSPECIFIED' ? word : '').filter(outcome, outcome != '')[0]
  severity: >-
    {'INFO': 'INFO', 'LOW': 'INFO', 'NOTICE': 'NOTICE', 'MEDIUM': 'NOTICE', 'WARN': 'WARNING', 'WARNING': 'WARNING', 'HIGH': 'WARNING',
    'ALERT': 'ALERT', 'CRITICAL': 'ALERT', 'UNSPECIFIED': 'UNSPECIFIED'}[record.severity.upperAscii()]
  category: "record.category.upperAscii() in ['MUTATION', 'ACTIVITY', 'UNSPECIFIED'] ? record.category.upperAscii() : ''"
  reason: record.reason
  description: [record.description, record.message, record.details]
  serviceName: [record.serviceName, record.service, record.application]
  traceId: [record.traceId, record.requestId]
  correlationId: record.correlationId
  dataClass: record.dataClass
  actorRoles: [record.actorRoles, record.roles]
  impersonatedBy: record.impersonatedBy
  ipAddress: [record.ipAddress, record.ip, record.clientIp, record.sourceIp, record.remoteIp, record.remoteAddr, record.sourceIpAddress]
  userAgent: record.userAgent
  beforeState: [record.beforeState, record.before, record.oldValues, record.oldData]
  afterState: [record.afterState, record.after, record.newValues, record.newData]
  metadata: record.metadata
  repairs: record.repairs
  removed: record.removed
