// Keyboard shortcuts. A control gets a shortcut by naming the key in aria-keyshortcuts.
import { h } from './dom.js';
import { go, param } from './route.js';
import { preferences } from './storage.js';
import { isOpen } from './summary.js';
import { dialog } from './widgets.js';

const shortcuts = [
  ['/', 'Search'], ['↓ ↑', 'Choose a completion; Enter or Tab takes it'], ['f', 'Filters'], ['t', 'Time range'], ['l', 'Live tail'], ['e', 'Export'],
  ['j k', 'Next or previous event'], ['Enter', 'Open the event'], ['Esc', 'Close the event'],
  ['← →', 'Move in the histogram; with Shift, select'], ['Enter', 'Narrow to the histogram’s selection'], ['?', 'This list'],
];

const lettersOn = () => preferences.get('shortcuts') !== 'off';

export function showKeys() {
  const onchange = (event) => preferences.set('shortcuts', event.target.checked ? '' : 'off');
  dialog('Keyboard shortcuts',
    h('dl.facts', shortcuts.map(([keys, meaning]) => [h('dt', keys.split(' ').map((key) => h('kbd', key))), h('dd', meaning)])),
    h('label.choice', h('input', { type: 'checkbox', checked: lettersOn(), onchange }), 'Use single-character shortcuts'));
}

/** Moves to the next (1) or previous (-1) event of the page. If the detail panel is open, it shows that event. */
export function step(direction) {
  const rows = [...document.querySelectorAll('main [data-event]')];
  const open = param('event');
  const at = rows.findIndex((row) => (open ? isOpen(row.dataset.event, row.dataset.store) : row.contains(document.activeElement)));
  const row = rows[at < 0 ? 0 : at + direction];
  if (!row) return;
  if (open) go({ event: row.dataset.event, eventStore: row.dataset.store }, { replace: true });
  else row.querySelector('a').focus({ preventScroll: true });
  row.scrollIntoView({ block: 'nearest' });
}

function act({ key, target }) {
  if (key === 'Escape') return param('event') && (() => go({ event: '' }));
  if (target.matches('input, select, textarea')) return null;
  if (target.closest('[data-event]') && (key === 'ArrowDown' || key === 'ArrowUp')) return () => step(key === 'ArrowDown' ? 1 : -1);
  if (!lettersOn()) return null;
  if (key === 'j' || key === 'k') return () => step(key === 'j' ? 1 : -1);
  if (key === '?') return showKeys;
  const control = [...document.querySelectorAll('[aria-keyshortcuts]')].find((element) => element.ariaKeyShortcuts === key);
  return control && (() => { control.focus(); control.click(); });
}

export function listenForKeys(signal) {
  addEventListener('keydown', (event) => {
    if (event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey || document.querySelector('dialog[open]')) return;
    const action = act(event);
    if (!action) return;
    event.preventDefault();
    action();
  }, { signal });
}
