// What the search box offers: fields, their values, and the snapshot paths of the events on the page.
import { stringify } from './json.js';
import { storeKey } from './stores.js';
import { term } from './terms.js';

export const enumValues = {
  actorType: ['STAFF', 'CUSTOMER', 'SYSTEM', 'UNSPECIFIED'],
  outcome: ['SUCCESS', 'DENIED', 'ERROR', 'UNSPECIFIED'],
  severity: ['INFO', 'NOTICE', 'WARNING', 'ALERT', 'UNSPECIFIED'],
  category: ['MUTATION', 'ACTIVITY', 'UNSPECIFIED'],
};

/** The fields, most useful first. A test compares them with the server's. */
export const fields = {
  actor: 'Who did it, by id',
  action: 'What was done',
  target: 'What it was done to, by id',
  ip: 'An address or a network',
  changed: 'A key that the event changed',
  outcome: 'Success, denied or error',
  afterState: 'The snapshot after the change',
  beforeState: 'The snapshot before the change',
  metadata: 'What the producer added',
  service: 'The service that sent it',
  severity: '', category: '', actorType: '', actorRoles: '', targetType: '', impersonatedBy: '', description: '', reason: '',
  userAgent: '', dataClass: '', traceId: '', correlationId: '', eventId: '', store: '', repairs: '',
};

const shortForms = { actorId: 'actor', targetId: 'target', ipAddress: 'ip', serviceName: 'service', storeId: 'store' };
const snapshots = ['afterState', 'beforeState', 'metadata'];
const textsOffered = ['actorId', 'action', 'targetId', 'targetType', 'ipAddress', 'serviceName', 'actorRoles', 'impersonatedBy', 'dataClass'];

// These limits keep typing quick beside huge events.
const maxPaths = 500;
const maxValues = 100;
const maxValueLength = 80;
const maxDepth = 6;
const maxOffered = 50;

const isPlainKey = (key) => /^[\p{L}\p{N}_-]{1,64}$/u.test(key);
const isObject = (value) => value !== null && typeof value === 'object';

export function completions() {
  /** For each field or path, its values that were seen, each with its display name. */
  const seen = new Map();

  function remember(field, value, name = '') {
    if (!seen.has(field) && seen.size < maxPaths) seen.set(field, new Map());
    const values = seen.get(field);
    if (value && value.length <= maxValueLength && values?.size < maxValues && !values.get(value)) values.set(value, name);
  }

  function rememberSnapshot(path, value, depth) {
    if (depth > maxDepth) return;
    if (Array.isArray(value)) {
      for (const item of value.slice(0, maxValues)) rememberSnapshot(path, item, depth + 1);
    } else if (isObject(value)) {
      for (const key of Object.keys(value).slice(0, maxPaths).filter(isPlainKey)) rememberSnapshot(`${path}.${key}`, value[key], depth + 1);
    } else {
      // A string that starts with NUL is a number; see json.js.
      remember(path, typeof value === 'string' && value[0] !== '\0' ? value : value !== null && stringify(value));
    }
  }

  function learn(events) {
    for (const event of events) {
      const names = { actorId: event.actorDisplayName, targetId: event.targetDisplayName };
      for (const field of textsOffered) [event[field]].flat().forEach((value) => remember(shortForms[field] ?? field, value, names[field]));
      remember('store', storeKey(event));
      for (const field of snapshots) if (event[field]) rememberSnapshot(field, event[field], 0);
    }
  }

  const paths = () => [...seen.keys()].filter((field) => field.includes('.')).sort();

  function valuesOf(field) {
    if (Object.hasOwn(enumValues, field)) return enumValues[field].map((value) => [value, '']);
    if (field !== 'changed') return [...seen.get(Object.hasOwn(shortForms, field) ? shortForms[field] : field) ?? []];
    const keys = paths().filter((path) => !path.startsWith('metadata.')).map((path) => path.slice(path.indexOf('.') + 1));
    return [...new Set(keys)].map((key) => [key, '']);
  }

  /** Returns what may replace the start of a term, as {text, hint}. A text that ends in a colon needs a value next. */
  function suggest(typed) {
    const colon = typed.indexOf(':');
    const wanted = typed.slice(colon + 1).replace(/^"|"$/g, '').toLowerCase();
    const has = (text) => text.toLowerCase().includes(wanted);
    const starts = (text) => text.toLowerCase().startsWith(wanted);
    if (colon >= 0) {
      const field = typed.slice(0, colon);
      const isLater = (texts) => !texts.some(starts);
      return valuesOf(field).filter((texts) => texts.some(has)).sort((a, b) => isLater(a) - isLater(b))
        .slice(0, maxOffered).map(([value, hint]) => ({ text: term(field, value), hint }));
    }
    if (typed.startsWith('"')) return [];
    const names = Object.keys(wanted ? { ...fields, ...shortForms } : fields).filter(starts);
    const found = wanted ? paths().filter((path) => starts(path) || path.toLowerCase().includes('.' + wanted)) : [];
    return [...names, ...found].slice(0, maxOffered).map((name) => ({ text: name + ':', hint: fields[name] }));
  }

  return { learn, remember, suggest, forget: () => seen.clear() };
}
