// Shows an event's inclusion proof, and the result of checking the proof in the browser.
import { get, pause } from './api.js';
import { folded } from './changes.js';
import { fill, h, lines } from './dom.js';
import { saveBlob } from './download.js';
import { pretty } from './json.js';
import { blank, link } from './route.js';
import { preferences } from './storage.js';
import { monthName, stamp } from './time.js';
import { canVerify, isIncluded, isSealed, isSigned, needsSeal, readCheckpoint, readKeys } from './verify.js';
import { button, icon, load, note, skeleton } from './widgets.js';

const retryInterval = 3000;

const verdict = (tone, title, ...text) => note(tone, icon(tone === 'good' ? 'shield' : 'alert'), h('span', h('strong', title), ' ', text));

async function judge(event, proof) {
  if (!canVerify) return verdict('warning', 'Not checked.', 'This browser checks proofs only over HTTPS.');
  if (!event.occurredAt.startsWith(proof.month)) return verdict('warning', 'Not checked.', 'This id was also used in another month, and the proof is for that event.');
  if (proof.format > 2) return verdict('warning', 'Not checked.', 'This page does not know the event’s ledger format. Reload it.');
  if (proof.event?.removed?.length > (event.removed?.length ?? 0)) {
    return verdict('warning', 'Not checked.', 'Fields were removed after this event was loaded. Reload the page.');
  }
  if (!await isIncluded(event, proof)) {
    return verdict('bad', 'Does not match the ledger.', 'The event shown is not the one in the checkpoint. Run “auditpipe verify”.');
  }
  if (proof.removal && !proof.removal.seal) return verdict('bad', 'The erasure is not sealed.', 'Fields were removed without a seal. Run “auditpipe verify”.');
  const keys = await readKeys(preferences.get('publicKeys'));
  if (!keys.length) {
    return verdict('good', 'Matches the checkpoint.', 'This browser hashed the event and followed the proof. ',
      link({ ...blank, view: 'ledger' }, 'Add the public key'), ' to check the signature too.');
  }
  if (!await isSigned(proof.checkpoint, keys)) return verdict('bad', 'Not signed by your key.', 'The event matches a checkpoint that none of your public keys signed.');
  if (needsSeal(proof) && !await isSealed(event, proof, keys)) {
    return verdict('bad', 'The erasure is not sealed.', `${proof.removal ? 'Fields were' : 'The actor was'} removed without a seal from one of your public keys.`);
  }
  return verdict('good', 'Verified.', 'This browser hashed the event, followed the proof and checked the signature.');
}

async function describe(event, proof) {
  const { size, signedAt, accepted } = readCheckpoint(proof.checkpoint);
  const save = () => saveBlob(new Blob([pretty(proof) + '\n']), `proof-${event.eventId}.json`);
  return [
    await judge(event, proof),
    accepted && note('warning', 'An operator accepted this month’s tree after it stopped matching an earlier checkpoint.'),
    folded(`Entry ${(proof.index + 1).toLocaleString('en-GB')} of ${size.toLocaleString('en-GB')} in ${monthName(proof.month)}`,
      () => h('div.stack', h('p', 'Signed ', stamp(signedAt, { exact: true })), h('pre', lines(proof.tlogProof)), h('p', button(save, icon('download'), 'Save the proof')))),
  ];
}

export function proofSection(event, signal) {
  const element = h('div.proof', { 'aria-live': 'polite' });
  load(element, signal, skeleton(2), async () => {
    for (let attempt = 0; ; attempt++) {
      try {
        return await describe(event, await get('ledger/inclusion', { storeId: event.storeId, eventId: event.eventId }, signal));
      } catch (error) {
        if (error.status !== 503) throw error;
        if (attempt === 0) fill(element, verdict('notice', 'No proof yet.', error.message));
        element.ariaBusy = null;
        await pause(retryInterval * Math.min(attempt + 1, 10));
      }
    }
  });
  return element;
}
