// The small parts that every page uses: icons, buttons, dialogs and states.
import { announce, fill, h } from './dom.js';

const circle = 'M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18';
const icons = {
  alert: circle + 'M12 8v5m0 3v.1',
  check: 'm5 12.5 4.5 4.5L19 7',
  clock: circle + 'M12 7v5l3 2',
  close: 'M6 6l12 12M18 6 6 18',
  copy: 'M9 9h11v11H9zM15 5V4H4v11h1',
  down: 'm6 9 6 6 6-6',
  download: 'M12 4v11m-5-5 5 5 5-5M5 20h14',
  eye: 'M2.5 12S6 5.5 12 5.5 21.5 12 21.5 12 18 18.5 12 18.5 2.5 12 2.5 12M12 9.5a2.5 2.5 0 1 0 0 5 2.5 2.5 0 0 0 0-5',
  filter: 'M4 6h16M7 12h10M10 18h4',
  keyboard: 'M3 6h18v12H3zM7 10h.1M12 10h.1M17 10h.1M8 14h8',
  leave: 'M10 4H5v16h5M10 12h10m-4-4 4 4-4 4',
  link: 'M9 15l6-6M11 6l1-1a5 5 0 0 1 7 7l-1 1M13 18l-1 1a5 5 0 0 1-7-7l1-1',
  minus: 'M6 12h12',
  search: 'M11 4a7 7 0 1 0 0 14 7 7 0 0 0 0-14M16 16l4.5 4.5',
  shield: 'M12 3 5 6v6c0 4 3 7.5 7 9 4-1.5 7-5 7-9V6zM9 12l2 2 4-4',
  store: 'M4 9l1.5-5h13L20 9zM5 9v11h14V9M10 20v-6h4v6',
  theme: 'M20 14.5A8.5 8.5 0 0 1 9.5 4 8.5 8.5 0 1 0 20 14.5',
  up: 'm6 15 6-6 6 6',
};

export function icon(name) {
  const [svg, path] = ['svg', 'path'].map((tag) => document.createElementNS('http://www.w3.org/2000/svg', tag));
  svg.setAttribute('viewBox', '0 0 24 24');
  svg.setAttribute('aria-hidden', 'true');
  path.setAttribute('d', icons[name]);
  svg.append(path);
  return svg;
}

export const button = (onclick, ...children) => h('button', { type: 'button', onclick }, children);

export const iconButton = (name, label, onclick) =>
  h('button.bare', { type: 'button', 'aria-label': label, title: label, onclick }, icon(name));

/** A button that copies text. It is left out where the browser offers no clipboard, as on plain HTTP. */
export function copyButton(label, text, name = 'copy') {
  const element = iconButton(name, label, async () => {
    const copied = await navigator.clipboard.writeText(text()).then(() => true, () => false);
    announce(copied ? 'Copied' : 'The browser refused to copy');
    fill(element, icon(copied ? 'check' : 'alert'));
    setTimeout(() => fill(element, icon(name)), 1500);
  });
  return navigator.clipboard && element;
}

export const field = (label, control) => h('label.field', h('span', label), control);

export const form = (submit, ...children) =>
  h('form', { onsubmit: (event) => { event.preventDefault(); submit(new FormData(event.target)); } }, children);

/** The tone is good, notice, warning or bad; without one the badge is grey. */
export const badge = (text, tone) => h('span.badge', { 'data-tone': tone }, text);

export const note = (tone, ...children) => h('p.note', { 'data-tone': tone, role: tone === 'bad' && 'alert' }, children);

export const count = (n, noun) => `${n.toLocaleString('en-GB')} ${noun}${n === 1 ? '' : 's'}`;

/** Opens a modal dialog, which is removed once it closes. */
export function dialog(title, ...children) {
  const element = h('dialog', { 'aria-label': title, onclose: () => element.remove() },
    h('header', h('h2', title), iconButton('close', 'Close', () => element.close())), children);
  document.getElementById('app').append(element);
  element.showModal();
  return element;
}

export const empty = (name, title, advice, action) => h('div.state', icon(name), h('h2', title), h('p', advice), action);

export const failure = (error, retry) =>
  h('div.state.failed', { role: 'alert' }, icon('alert'), h('h2', error.title ?? 'Something went wrong'), h('p', error.message), button(retry, 'Try again'));

export const skeleton = (rows) => h('div.skeleton', { role: 'img', 'aria-label': 'Loading' }, Array.from({ length: rows }, () => h('div')));

/** Shows a placeholder, and then the result of produce. A failure is shown with a way to retry. */
export async function load(container, signal, placeholder, produce) {
  if (placeholder) fill(container, placeholder);
  container.setAttribute('aria-busy', 'true');
  const content = await produce().catch((error) => failure(error, () => load(container, signal, skeleton(3), produce)));
  if (signal.aborted) return;
  container.removeAttribute('aria-busy');
  fill(container, content);
}

/**
 * Returns a function that fills a container with figures about the listed events, and resolves to
 * whether it did. It first waits for the promise "accepted", which says whether the server took the
 * list's query: a store may run only a few searches at once, and the list must not queue behind its
 * figures. A quiet refresh does not dim the container, and leaves it alone while the user is using it.
 */
export function reloadable(container, pageSignal, produce, failed) {
  const next = latest(pageSignal);
  const inUse = () => container.querySelector('.plot:hover, li:hover, :focus-visible');
  return async ({ quiet = false, accepted = true } = {}) => {
    if (quiet && (inUse() || container.ariaBusy)) return false;
    const signal = next();
    if (!quiet) container.ariaBusy = 'true';
    if (!quiet && !container.firstChild) fill(container, skeleton(4));
    // The list reports what is wrong with the query itself.
    const content = await accepted && await produce(signal).catch(failed);
    if (signal.aborted || (quiet && inUse())) return false;
    const hadFocus = container.contains(document.activeElement);
    container.ariaBusy = null;
    fill(container, content);
    if (hadFocus) (container.querySelector('.plot, button') ?? document.querySelector('main')).focus({ preventScroll: true });
    return true;
  };
}

/**
 * Returns a function that makes a new abort signal and aborts the previous signal, so that a late
 * answer never replaces a newer answer.
 */
export function latest(parent) {
  let controller;
  return () => {
    controller?.abort();
    controller = new AbortController();
    return AbortSignal.any([parent, controller.signal]);
  };
}
