// The search box, with its list of completions, and the display of a mistake in a search.
import { announce, clip, fill, h } from './dom.js';
import { go, param } from './route.js';
import { termAt } from './terms.js';
import { count, form, icon } from './widgets.js';

const examples = [
  ['"a phrase"', 'in any field'], ['afterState.status:paid', 'a path'], ['-word', 'exclude'], ['a OR b', 'either'], ['action:ORDER_*', 'any ending'],
];

export function searchBox(suggest) {
  const input = h('input', {
    type: 'search', name: 'search', autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false', placeholder: 'Search for anything, or field:value',
    role: 'combobox', 'aria-label': 'Search', 'aria-keyshortcuts': '/', 'aria-autocomplete': 'list', 'aria-expanded': 'false',
    'aria-controls': 'completions', 'aria-describedby': 'grammar',
    oninput, onkeydown, onclick: open, onblur: close,
  });
  const list = h('ul', { id: 'completions', role: 'listbox', 'aria-label': 'Completions', tabindex: -1 });
  // Pressing the pointer on the list must not take the focus from the input.
  const popup = h('div.card.completions', { hidden: true, onmousedown: (event) => event.preventDefault() }, list,
    h('p.grammar', { id: 'grammar' }, examples.map(([text, meaning]) => h('span', h('code', text), ' ', meaning, ' '))));
  let offered = [];
  let active = -1;
  let shown;

  function open() {
    const before = offered.length;
    offered = suggest(input.value.slice(termAt(input.value, input.selectionStart).start, input.selectionStart));
    fill(list, offered.map(({ text, hint }, i) =>
      h('li', { id: 'completion-' + i, role: 'option', onclick: () => accept(i) }, h('code', text), hint && h('bdi.muted', clip(hint, 80)))));
    [popup.hidden, list.hidden, input.ariaExpanded] = [false, !offered.length, String(offered.length > 0)];
    if (offered.length && !before) announce(count(offered.length, 'completion'));
    activate(-1);
  }

  function close() {
    [popup.hidden, input.ariaExpanded, offered] = [true, 'false', []];
    activate(-1);
  }

  function activate(index) {
    active = index;
    [...list.children].forEach((option, i) => { option.ariaSelected = String(i === active); });
    list.children[active]?.scrollIntoView({ block: 'nearest' });
    if (active < 0) input.removeAttribute('aria-activedescendant');
    else input.setAttribute('aria-activedescendant', list.children[active].id);
  }

  function accept(index) {
    const { text } = offered[index];
    const { start, end } = termAt(input.value, input.selectionStart);
    const needsValue = text.endsWith(':');
    input.setRangeText(needsValue || end < input.value.length ? text : text + ' ', start, end, 'end');
    if (needsValue) open();
    else close();
  }

  function oninput() {
    input.ariaInvalid = null;
    if (!input.value && param('search')) go({ search: '' });
    open();
  }

  function onkeydown(event) {
    const { key } = event;
    if (event.isComposing) return;
    if (key === 'ArrowDown' || key === 'ArrowUp') {
      if (popup.hidden) open();
      // The places are the completions, and then the text as it was typed.
      const places = offered.length + 1;
      activate((active + 1 + (key === 'ArrowDown' ? 1 : places - 1)) % places - 1);
    } else if (active >= 0 && (key === 'Enter' || (key === 'Tab' && !event.shiftKey))) {
      accept(active);
    } else if (key === 'Escape' && !popup.hidden) {
      close();
    } else {
      // The completions were for the term that the caret is leaving.
      if (['ArrowLeft', 'ArrowRight', 'Home', 'End'].includes(key)) close();
      return;
    }
    event.preventDefault();
  }

  function submit() {
    close();
    go({ search: input.value.trim() });
  }

  return {
    element: h('search', form(submit, icon('search'), input, h('kbd.wide-only', { 'aria-hidden': 'true' }, '/')), popup),
    update() {
      if (shown === param('search')) return;
      input.value = shown = param('search');
      input.ariaInvalid = null;
    },
    /** Marks the box as wrong, and returns a message that points at the mistake. The server counts code points. */
    mistake({ message, position, length }) {
      const characters = [...shown];
      const [before, wrong, after] = [[0, position], [position, position + length], [position + length]].map((ends) => characters.slice(...ends).join(''));
      if (input.value === shown) {
        input.ariaInvalid = 'true';
        if (document.activeElement === input) input.setSelectionRange(before.length + wrong.length, before.length + wrong.length);
      }
      const problem = message.replace(/^search has a mistake at character \d+: (.)/, (_, first) => first.toUpperCase());
      return h('div.state.failed', { role: 'alert' }, icon('alert'), h('h2', 'The search has a mistake'),
        h('pre.mistake', before, h('mark', wrong || ' '), after), h('p', problem));
    },
  };
}
