// The export dialog.
import { Problem } from './api.js';
import { fill, h } from './dom.js';
import { chooseDestination, exportStream } from './download.js';
import { rangeLabel } from './range.js';
import { filterLabels, param, query } from './route.js';
import { zoneName } from './time.js';
import { button, dialog, form, note } from './widgets.js';

const formats = {
  ndjson: { label: 'NDJSON', hint: 'One JSON event a line, for scripts and other systems.', extension: '.ndjson' },
  csv: { label: 'CSV', hint: 'For spreadsheets. No cell can become a formula.', extension: '.csv' },
  proof: { label: 'NDJSON with proof', hint: 'Every event of the period. “auditpipe verify” checks it offline.', extension: '-proof.ndjson' },
};

const size = (bytes) => (bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`);

function parameters(format) {
  if (format !== 'proof') return [...query(), ['format', format]];
  return [...query().filter(([name]) => !filterLabels[name]), ['proof', 'true']];
}

function fileName(format, compress) {
  const period = ['from', 'to'].filter(param).map((end) => `-${end}-${param(end).replace(/[^0-9TZ]/g, '')}`).join('');
  const store = param('storeId') === '*' ? 'all-stores' : param('storeId').replace(/[^\p{L}\p{N}_-]/gu, '');
  return `audit-events-${store}${period}${formats[format].extension}${compress ? '.gz' : ''}`;
}

export function openExport(store) {
  const across = param('storeId') === '*';
  if (store.canExport === false) return dialog('Export', note('notice', 'Exports are for staff with the compliance role for this store.'));
  const filters = Object.keys(filterLabels).filter(param).map((name) => filterLabels[name].toLowerCase());
  const scope = h('p.muted');
  const status = h('div.export-status', { role: 'status' });
  const options = h('fieldset', { onchange: describeScope }, h('legend.unseen', 'Format'),
    Object.entries(formats).filter(([value]) => !across || value !== 'proof').map(([value, { label, hint }]) =>
      h('label.choice.option', h('input', { type: 'radio', name: 'format', value, checked: value === 'ndjson', autofocus: value === 'ndjson' }),
        h('span', h('strong', label), h('span.muted', hint)))),
    across && h('p.muted', 'A proof covers one store. Choose a store to export with proof.'),
    h('label.choice', h('input', { type: 'checkbox', name: 'gzip' }), 'Compress with gzip'));
  const submit = h('button.primary', 'Export');
  let running = null;
  const dismiss = button(() => (running ? running.abort() : element.close()), 'Close');

  function describeScope() {
    const withProof = options.querySelector(':checked').value === 'proof';
    const period = (across ? 'All stores. ' : '') + rangeLabel() + (param('from') || param('to') ? ` (${zoneName()})` : '');
    if (!filters.length) fill(scope, `${period}, with no other filter.`);
    else fill(scope, withProof ? `${period}. A proof covers the whole period, so your other filters do not apply.` : `${period}, filtered by ${filters.join(', ')}.`);
  }

  function setRunning(controller) {
    running = controller;
    fill(dismiss, running ? 'Cancel' : 'Close').focus();
    options.disabled = submit.disabled = Boolean(running);
    window.onbeforeunload = running && ((event) => event.preventDefault());
  }

  async function run(data) {
    const [format, compress] = [data.get('format'), data.has('gzip')];
    const params = parameters(format);
    const destination = await chooseDestination(fileName(format, compress)).catch(() => null);
    if (!destination) return;
    setRunning(new AbortController());
    const { signal } = running;
    const received = h('span', { 'aria-hidden': 'true' });
    let total = 0;
    const progress = (bytes) => fill(received, size(total = bytes));
    fill(status, h('progress', { 'aria-label': 'Export' }), h('p.muted', 'Exporting… ', received));
    try {
      await destination.write(await exportStream(params, { compress, signal, progress }));
      fill(status, note('good', `Export complete: ${destination.name}, ${total ? size(total) : 'no events'}${compress && total ? ' before compression' : ''}.`));
    } catch (error) {
      const left = await destination.discard().then(() => 'Nothing was saved.', () => `Delete the empty file ${destination.name}.`);
      const cause = error instanceof Problem ? error.message : 'The download broke off, or the file could not be written.';
      fill(status, signal.aborted ? note('notice', 'The export was cancelled. ', left) : note('bad', 'The export failed. ', left, ' ', cause));
    }
    setRunning(null);
  }

  const element = dialog('Export', scope, form(run, options, status, h('footer', dismiss, submit)));
  element.addEventListener('close', () => running?.abort());
  describeScope();
}
