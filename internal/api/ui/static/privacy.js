// The privacy page: find a person, hand over their copy, erase them, and save the receipt. The
// person's identifiers stay in this page's memory, and never enter the address or any storage.
import { pause, post, Problem, request } from './api.js';
import { announce, fill, h } from './dom.js';
import { chooseDestination, saveBlob } from './download.js';
import { describeEffect, describeFindings, describeRemainder } from './findings.js';
import { button, dialog, empty, field, form, icon, latest, load, note, skeleton } from './widgets.js';

const textInput = (name, attributes) => h('input.mono', { name, autocomplete: 'off', spellcheck: 'false', ...attributes });

async function saveCopy(person, status, signal) {
  const destination = await chooseDestination(`personal-data-${new Date().toISOString().slice(0, 19).replaceAll(':', '')}Z.json`).catch(() => null);
  if (!destination) return;
  fill(status, h('progress', { 'aria-label': 'Copy' }));
  try {
    // The trailer of a gzip file shows a break that a proxy hid.
    const response = await request('api/v1/privacy/copy', { gzip: true }, signal, person);
    await destination.write(response.body.pipeThrough(new DecompressionStream('gzip'), { signal }));
    fill(status, note('good', `Saved ${destination.name}. Read it before you send it: another person’s name in free text cannot be recognised.`));
  } catch (error) {
    const left = await destination.discard().then(() => 'Nothing was saved.', () => `Delete the empty file ${destination.name}.`);
    fill(status, note('bad', 'The copy failed. ', left, ' ', error instanceof Problem ? error.message : 'The download broke off.'));
  }
}

/** Returns a receipt's text as the server sent it, which is what “auditpipe verify” checks, or null if the work is not complete. */
async function completeReceipt(requestId, signal, everywhere) {
  const text = await (await request('api/v1/erasure-receipts/' + encodeURIComponent(requestId), {}, signal)).text();
  const { completedAt, removal } = JSON.parse(text);
  // An erasure everywhere may share its request id with the same customer's plain erasure.
  return completedAt && (removal ? removal.completedAt : !everywhere) ? text : null;
}

async function awaitReceipt(requestId, everywhere, signal, isSlow) {
  for (let attempt = 0; ; attempt++) {
    await pause(Math.min(300 * (attempt + 1), 2000));
    signal.throwIfAborted();
    const text = await completeReceipt(requestId, signal, everywhere).catch((error) => {
      if (error.status !== 404 && !error.retryable) throw error;
    });
    if (text) return text;
    if (attempt === 10) isSlow();
  }
}

const saveReceipt = (requestId, text) => saveBlob(new Blob([text]), `receipt-${requestId.replace(/[^\p{L}\p{N}_-]/gu, '_')}.json`);

/** Shows what will go, and calls requested with the request's id once the server has accepted it. */
function confirmErasure(person, findings, everywhere, signal, requested) {
  const problem = h('div');
  const submit = h('button.danger', 'Erase for good');
  async function send(data) {
    submit.disabled = true;
    try {
      const { requestId } = await post('privacy/erasures', { id: person.id, also: everywhere ? person.also : [], everywhere, requestId: data.get('requestId').trim() }, signal);
      element.close();
      requested(requestId);
    } catch (error) {
      fill(problem, note('bad', error.message));
      submit.disabled = false;
    }
  }
  const identifiers = everywhere ? findings.identifiers : findings.identifiers.slice(0, 1);
  const element = dialog(everywhere ? 'Erase everywhere?' : 'Erase as actor?',
    h('div.badges', identifiers.map(({ text }) => h('bdi.badge.mono', text))),
    describeEffect(findings, everywhere),
    note('warning', 'This cannot be undone. Download the person’s copy first, if they asked for one.'),
    form(send, field('Your reference, which names the receipt (optional)', textInput('requestId', { placeholder: 'DSR-2041', autofocus: true })), problem,
      h('footer', button(() => element.close(), 'Cancel'), submit)));
}

function receiptForm(signal) {
  const status = h('div');
  async function find(data) {
    const requestId = data.get('receiptId').trim();
    try {
      const text = await completeReceipt(requestId, signal);
      if (text) saveReceipt(requestId, text);
      fill(status, !text && note('notice', 'That erasure is still under way.'));
    } catch (error) {
      fill(status, note('bad', error.message));
    }
  }
  return h('details.card.padded', h('summary', 'Get the receipt of an earlier request'),
    h('div.stack', form(find, h('div.inline', field('Request id', textInput('receiptId', { required: true })), h('button', icon('download'), 'Download'))), status));
}

export function privacyPage({ caller, signal: pageSignal }) {
  if (!caller.privacy) {
    return { title: 'Privacy', element: h('div.card', empty('shield', 'You do not have access', 'This page is for staff with the privacy role.')), update() {} };
  }
  const next = latest(pageSignal);
  const id = textInput('id', { required: true });
  const also = h('textarea.mono', { name: 'also', rows: 2, autocomplete: 'off', spellcheck: 'false', placeholder: 'ann@example.com' });
  // Receipts stay on the page while the officer goes on to the next person.
  const receipts = h('div.stack.receipts');
  const results = h('div.stack.findings');

  function find() {
    const signal = next();
    const person = { id: id.value, also: also.value.split('\n').map((line) => line.trim()).filter(Boolean) };
    const copyStatus = h('div', { role: 'status' });
    load(results, signal, skeleton(4), async () => {
      let findings;
      try {
        findings = await post('privacy/findings', person, signal);
      } catch (error) {
        if (error.status === 400) return note('bad', error.message);
        throw error;
      }
      return describeFindings(findings, {
        copyStatus,
        saveCopy: () => saveCopy(person, copyStatus, pageSignal),
        erase: (everywhere) => confirmErasure(person, findings, everywhere, pageSignal, (requestId) => follow(requestId, person, everywhere)),
        add(text) {
          also.value = [...person.also, text].join('\n');
          find();
        },
      });
    });
  }

  function forgetFindings() {
    next();
    results.removeAttribute('aria-busy');
    fill(results);
  }

  async function follow(requestId, person, everywhere) {
    forgetFindings();
    const body = h('div.stack', { role: 'status' }, h('progress', { 'aria-label': 'Erasure' }), h('p.muted', 'Waiting for the receipt. The request stays in force if you leave this page.'));
    receipts.prepend(h('section.card.padded.stack', h('h2', 'Request ', h('bdi.mono', requestId)), body));
    const isSlow = () => body.append(note('warning', 'There is no receipt yet. Ask an operator whether the erasure role is running.'));
    try {
      const text = await awaitReceipt(requestId, everywhere, pageSignal, isSlow);
      const remainder = h('div.stack');
      fill(body, remainder, h('div', h('button.primary', { onclick: () => saveReceipt(requestId, text) }, 'Download the receipt')));
      announce('The erasure is complete');
      load(remainder, pageSignal, skeleton(1), async () => describeRemainder(JSON.parse(text), await post('privacy/findings', person, pageSignal)));
    } catch (error) {
      fill(body, note('bad', 'The request stays in force, but its receipt cannot be read. ', error.message));
    }
  }

  const search = form(find,
    h('div.fields', field('Customer id', id), field('Other identifiers, such as an e-mail or IP address, one a line', also)),
    h('div', h('button.primary', 'Find')));
  search.className = 'card padded stack person';
  // Findings must never stand under another person's id.
  search.addEventListener('input', forgetFindings);
  const element = [
    h('header.title', h('div', h('h1', 'Privacy'), h('p.muted', 'Find a person in every store, give them a copy of their data, or erase them.'))),
    search, results, receipts, receiptForm(pageSignal),
  ];
  return { title: 'Privacy', element, update() {} };
}
