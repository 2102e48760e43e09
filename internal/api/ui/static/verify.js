// Checks proofs and signatures in the browser, as docs/ledger-format.md defines them.
import { canonical } from './json.js';

/** Browsers offer cryptography only over HTTPS and on localhost. */
export const canVerify = Boolean(crypto.subtle);

const utf8 = (text) => new TextEncoder().encode(text);
const fromBase64 = (text = '') => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
const toBase64 = (bytes) => btoa(String.fromCharCode(...bytes));
const fromHex = (text) => Uint8Array.from(text.match(/[0-9a-f]{2}/g), (pair) => parseInt(pair, 16));
const equal = (a, b) => a.length === b.length && a.every((byte, i) => byte === b[i]);
const u32 = (n) => Uint8Array.of(n >>> 24, n >>> 16, n >>> 8, n);

function join(...parts) {
  const flat = parts.flat(Infinity);
  const joined = new Uint8Array(flat.reduce((length, part) => length + part.length, 0));
  let offset = 0;
  for (const part of flat) {
    joined.set(part, offset);
    offset += part.length;
  }
  return joined;
}

const sha256 = async (...parts) => new Uint8Array(await crypto.subtle.digest('SHA-256', join(parts)));

const framed = (...values) => values.map((value = '') => {
  const bytes = typeof value === 'string' ? utf8(value) : value;
  return [u32(bytes.length), bytes];
});

function microseconds(time) {
  const [, whole, fraction = ''] = /^([^.Z]+)(?:\.(\d+))?Z$/.exec(time);
  const view = new DataView(new ArrayBuffer(8));
  view.setBigInt64(0, BigInt(Date.parse(whole + 'Z')) * 1000n + BigInt(fraction.padEnd(6, '0')));
  return new Uint8Array(view.buffer);
}

const hashedFields = ['actorType', 'action', 'targetType', 'targetId', 'serviceName', 'traceId', 'outcome', 'severity',
  'reason', 'description', 'category', 'dataClass', 'correlationId', 'impersonatedBy'];

const snapshots = ['beforeState', 'afterState', 'metadata'];

const erasable = (event) => [event.actorId, event.ipAddress, event.userAgent];

const rolesOf = ({ actorRoles = [] }) => [u32(actorRoles.length), framed(...actorRoles)];
const repairsOf = ({ repairs = [] }) => [u32(repairs.length), repairs.map((repair) => framed(repair.field, repair.problem, repair.sent))];

/** Returns the hash of a body of format 1, or null if the event does not open its commitment. */
async function bodyOfFormat1(event, proof) {
  const commitment = fromBase64(proof.commitment);
  if (event.removed) return null;
  if (proof.salt) {
    if (!equal(commitment, await sha256(framed('auditpipe/v1/commitment', fromBase64(proof.salt), ...erasable(event))))) return null;
  } else if (commitment.length && (event.actorId !== 'ANONYMISED' || event.ipAddress || event.userAgent)) {
    return null;
  }
  return sha256(
    framed(fromHex(event.eventId), commitment),
    framed(...(commitment.length ? ['', '', ''] : erasable(event))),
    framed(...hashedFields.map((name) => event[name])),
    framed(...snapshots.map((name) => event[name] && canonical(event[name]))),
    rolesOf(event), repairsOf(event));
}

const fixedFields = ['actorType', 'action', 'targetType', 'serviceName', 'outcome', 'severity', 'category', 'dataClass'];
const removableFields = ['actorId', 'targetId', 'traceId', 'beforeState', 'afterState', 'reason', 'description',
  'correlationId', 'actorRoles', 'impersonatedBy', 'ipAddress', 'userAgent', 'metadata', 'repairs'];

/** Returns the bytes that a field's commitment covers, which are none if the field is empty. */
function valueOf(event, name) {
  if (!event[name]) return new Uint8Array();
  if (name === 'actorRoles') return join(rolesOf(event));
  if (name === 'repairs') return join(repairsOf(event));
  return utf8(snapshots.includes(name) ? canonical(event[name]) : event[name]);
}

/** Returns what stands for one removable field in a body of format 2, or null if nothing may. */
async function slotOf(event, name, { salt, removal }) {
  const value = valueOf(event, name);
  const isRemoved = event.removed?.includes(name);
  if (name === 'actorId' && event.actorType === 'STAFF') return isRemoved ? null : value;
  if (isRemoved) {
    if (name === 'actorId' ? event.actorId !== 'ANONYMISED' : value.length) return null;
    if (!removal?.commitments[name]) return Uint8Array.of(0);
    const commitment = fromBase64(removal.commitments[name]);
    return commitment.length === 32 ? commitment : null;
  }
  if (!value.length) return value;
  const own = removal ? fromBase64(removal.salts?.[name]) : (await sha256(framed('auditpipe/v2/salt', fromBase64(salt)), utf8(name))).slice(0, 16);
  return sha256(framed(own), value);
}

/** Returns the hash of a body of format 2, or null if the event's list of removed fields cannot be true. */
async function bodyOfFormat2(event, proof) {
  const { removed = [] } = event;
  const slots = await Promise.all(removableFields.map((name) => slotOf(event, name, proof)));
  if (slots.includes(null) || !equal(removed, removableFields.filter((name) => removed.includes(name)))) return null;
  return sha256(framed('auditpipe/v2/body', fromHex(event.eventId), ...fixedFields.map((name) => event[name]), ...slots));
}

/** Returns the event's entry, or null if the event and the proof do not fit together. */
async function entryOf(event, proof) {
  const body = await (proof.format === 2 ? bodyOfFormat2 : bodyOfFormat1)(event, proof);
  return body && join(microseconds(event.occurredAt), fromHex(event.eventId), body);
}

/**
 * Computes the root of an RFC 6962 tree from a leaf's hash and path. A last node without a sibling
 * moves up unchanged.
 */
async function rootFrom(hash, index, size, path) {
  const siblings = [...path];
  for (let last = size - 1; last > 0; index = Math.floor(index / 2), last = Math.floor(last / 2)) {
    if (index % 2 === 0 && index === last) continue;
    const sibling = siblings.shift() ?? new Uint8Array();
    hash = await sha256(Uint8Array.of(1), index % 2 ? [sibling, hash] : [hash, sibling]);
  }
  return siblings.length ? new Uint8Array() : hash;
}

export function readCheckpoint(note) {
  const [origin, size, root, time] = note.split('\n');
  const [, , storeId, month, acceptedAt] = origin.split('/');
  return { storeId, month, accepted: Boolean(acceptedAt), size: Number(size), root, signedAt: time.replace('time ', '') };
}

/** Whether the event, as it is shown, is in the tree that the proof's checkpoint describes. */
export async function isIncluded(event, proof) {
  const { storeId, month, size, root } = readCheckpoint(proof.checkpoint);
  if (storeId !== event.storeId || !event.occurredAt.startsWith(month) || !(proof.index < size)) return false;
  const entry = await entryOf(event, proof);
  if (!entry) return false;
  const leafHash = await sha256(Uint8Array.of(0, 1), fromHex(event.storeId), entry);
  return equal(await rootFrom(leafHash, proof.index, size, proof.hashes.map((hash) => fromBase64(hash))), fromBase64(root));
}

/** Reads public keys, separated by white space. It throws if one is malformed. */
export function readKeys(text) {
  return Promise.all(text.split(/\s+/).filter(Boolean).map(async (line) => {
    const [, name, id, encoded] = /^([^+]+)\+([0-9a-f]{8})\+([A-Za-z0-9+/]{44})$/.exec(line) ?? [];
    const bytes = fromBase64(encoded);
    if (!name || !equal(fromHex(id), (await sha256(utf8(name + '\n'), bytes)).slice(0, 4))) {
      throw new Error('That is not a public key. One looks like NAME+1a2b3c4d+BASE64.');
    }
    return { id: fromHex(id), key: await crypto.subtle.importKey('raw', bytes.slice(1), 'Ed25519', false, ['verify']) };
  }));
}

async function isSignature(encoded, text, keys) {
  const signature = fromBase64(encoded);
  const signer = keys.find(({ id }) => equal(id, signature.slice(0, 4)));
  return Boolean(signer) && crypto.subtle.verify('Ed25519', signer.key, signature.slice(4), utf8(text));
}

export async function isSigned(note, keys) {
  const end = note.lastIndexOf('\n\n') + 1;
  const signatures = note.slice(end).trim().split('\n').map((line) => line.split(' ')[2]);
  return (await Promise.all(signatures.map((signature) => isSignature(signature, note.slice(0, end), keys)))).includes(true);
}

/** Whether fields were removed after the event was stored, which only a seal can justify. */
export const needsSeal = (proof) => Boolean(proof.format === 2 ? proof.removal : proof.commitment && !proof.salt);

/** Whether one of the keys sealed the removal. The event must be one that isIncluded accepts. */
export async function isSealed(event, proof, keys) {
  if (proof.format !== 2) return isSignature(proof.erasureSeal, `auditpipe/v1/erasure-seal\n${event.storeId}\n${event.eventId}\n${proof.commitment}\n`, keys);
  const lines = ['auditpipe/v2/removal-seal', event.storeId, toBase64(await entryOf(event, proof)), event.removed?.join(','), proof.removal.count, ''];
  return isSignature(proof.removal.seal, lines.join('\n'), keys);
}
