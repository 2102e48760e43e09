// Shows where a person was found, and what each kind of erasure would leave.
import { h } from './dom.js';
import { stamp } from './time.js';
import { button, count, icon, note } from './widgets.js';

const number = (n) => n.toLocaleString('en-GB');

/** Counts events and quarantined records in words, and leaves out records if there are none. */
const both = (events, records) => count(events, 'event') + (records ? ` and ${count(records, 'quarantined record')}` : '');

const storeOf = ({ storeId, storeName }) => (storeName ? h('bdi', storeName) : h('span.mono', storeId));

const table = (headings, rows) => h('div.scrolls', h('table',
  h('thead', h('tr', headings.map(([selector, label]) => h(selector, { scope: 'col' }, label)))), h('tbody', rows)));

const reasons = (effect) => effect.reasons.length > 0 && h('ul.reasons', effect.reasons.map((reason) =>
  h('li', `${count(reason.events, 'event')}, in `, h('span.mono', reason.fields.join(', ')), `: ${reason.explanation}.`)));

export function describeEffect(findings, everywhere) {
  const effect = everywhere ? findings.everywhere : findings.erase;
  if (effect.refusal) return note('warning', `This is not possible: ${effect.refusal}.`);
  const fields = new Set(findings.places.filter((place) => place.events > (everywhere ? place.leftByEverywhere : place.leftByErase)).map((place) => place.field));
  const isLeft = effect.leftEvents + effect.leftRecords > 0;
  return h('div.stack',
    h('p', 'It changes ', h('strong', both(effect.changedEvents, effect.changedRecords)),
      fields.size > 0 && [', and removes the whole of each field that holds the person: ', h('span.mono', [...fields].join(', '))], '.'),
    isLeft ? note('warning', `${both(effect.leftEvents, effect.leftRecords)} would still mention the person.`) : note('good', 'None of these identifiers would be left.'),
    reasons(effect));
}

function places(findings) {
  const left = (n) => h(n ? 'td.number.left' : 'td.number.muted', number(n));
  return h('section.card.places', table(
    [['th', 'Store'], ['th', 'Field'], ['th.number', 'Events'], ['th.number', 'Left by erasing as actor'], ['th.number', 'Left by erasing everywhere']],
    findings.places.map((place, i) => h('tr',
      h('th', { scope: 'row' }, h(findings.places[i - 1]?.storeId === place.storeId ? 'span.unseen' : 'span', storeOf(place))),
      h('td.mono', place.field), h('td.number', number(place.events)), left(place.leftByErase), left(place.leftByEverywhere)))));
}

function staying({ staying: fields }) {
  return fields.length > 0 && h('details.card.padded.staying', h('summary', 'Fields that no erasure removes, newest first'), table(
    [['th', 'Time'], ['th', 'Store'], ['th', 'Event'], ['th', 'Field'], ['th', 'Why']],
    fields.map((kept) => h('tr', h('td', stamp(kept.occurredAt)), h('td', storeOf(kept)),
      h('td', h('div.action', kept.action), h('div.mono.muted', kept.eventId)), h('td.mono', kept.field), h('td', kept.explanation)))));
}

function doubts({ doubtfulEvents, doubtfulRecords }) {
  return doubtfulEvents + doubtfulRecords > 0 && note('notice',
    `Not counted: ${both(doubtfulEvents, doubtfulRecords)} with a text that only resembles an identifier. No copy or erasure takes such a text.`);
}

/** actions has add(text), saveCopy() and erase(everywhere), and the element copyStatus. */
export function describeFindings(findings, actions) {
  const isFound = findings.events + findings.quarantinedRecords > 0;
  const eraseButton = (everywhere, label) =>
    h('button', { disabled: Boolean((everywhere ? findings.everywhere : findings.erase).refusal), onclick: () => actions.erase(everywhere) }, label);
  const choice = (title, purpose, body, action) => h('section.card.padded', h('h2', title), h('p.muted', purpose), body, h('footer', action));
  return [
    h('section.card.padded.stack',
      h('h2', isFound ? `Found in ${both(findings.events, findings.quarantinedRecords)}` : 'No event or quarantined record mentions this person'),
      h('ul.identifiers', findings.identifiers.map(({ text, events }) => h('li', h('bdi.mono', text), h('span.muted', ` in ${count(events, 'event')}`)))),
      findings.suggestions.length > 0 && h('div.badges', h('span.muted', 'Also seen with this person. Add those that are theirs alone:'),
        findings.suggestions.map((text) => h('button.suggestion', { 'aria-label': 'Add ' + text, onclick: () => actions.add(text) }, '+ ', h('bdi.mono', text)))),
      doubts(findings)),
    findings.places.length > 0 && places(findings),
    staying(findings),
    h('div.remedies',
      choice('The person’s copy', 'Their events as JSON, without other people’s ids and addresses (GDPR article 15).', actions.copyStatus,
        button(actions.saveCopy, icon('download'), 'Download the copy')),
      choice('Erase as actor', 'Anonymises the id, address and user agent where the customer acted.', describeEffect(findings, false), eraseButton(false, 'Erase as actor…')),
      choice('Erase everywhere', 'Also removes every other field that holds the person.', describeEffect(findings, true), eraseButton(true, 'Erase everywhere…'))),
  ];
}

/** Describes a finished erasure by its receipt, and by a new search for the same person. */
export function describeRemainder(receipt, findings) {
  const changed = `The erasure changed ${both(receipt.eventRows, receipt.quarantinedRecords)}.`;
  if (findings.events + findings.quarantinedRecords === 0) return [note('good', changed, ' Nothing stored mentions these identifiers any more.'), doubts(findings)];
  const { everywhere } = findings;
  return [
    note('warning', changed, ` The person is still mentioned in ${both(findings.events, findings.quarantinedRecords)}.`,
      everywhere.changedEvents + everywhere.changedRecords > 0 && !everywhere.refusal && ' To remove more, find the person again and erase everywhere.'),
    reasons(everywhere), doubts(findings),
  ];
}
