// Signing in and out. The token stays in this tab's storage, and is handed to
// the viewer's other tabs so that they open signed in. The page of a tenant's link
// shares nothing with other tabs, and has no way to sign in.
import { credential, get, linkId, request } from './api.js';
import { h } from './dom.js';
import { field, form, note } from './widgets.js';

const signInErrors = new Map([
  ['denied', 'The identity provider refused the sign-in.'],
  ['expired', 'The sign-in took too long. Try again.'],
  ['unavailable', 'The identity provider cannot be reached. Try again shortly.'],
  ['failed', 'The sign-in failed. The server’s log says why.'],
]);

const otherTabs = linkId === null ? new BroadcastChannel('auditpipe' + location.pathname) : { postMessage() {} };

/** Set once the server has accepted the credential. */
let caller = null;
let message = '';
let askedOtherTabs = false;

const changed = () => dispatchEvent(new Event('session'));

function setToken(typed) {
  const token = typed.trim().replace(/^Bearer\s+/i, '');
  const usable = /^[!-~]+$/.test(token);
  credential.set(usable ? token : '');
  message = usable ? '' : 'That is not a token.';
}

function end(reason) {
  credential.set('');
  caller = null;
  message = reason;
  askedOtherTabs = true;
  changed();
}

export function signOut() {
  otherTabs.postMessage({ signedOut: true });
  end('');
}

/** Removes a token or a sign-in error from the address's fragment, and returns whether there was either. */
function takeFragment() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  if (fragment.has('token')) setToken(fragment.get('token'));
  else if (fragment.has('error')) message = signInErrors.get(fragment.get('error')) ?? signInErrors.get('failed');
  else return false;
  history.replaceState(null, '', location.pathname + location.search);
  return true;
}

askedOtherTabs = takeFragment();
addEventListener('hashchange', () => takeFragment() && changed());
addEventListener('unauthenticated', () => {
  // A link's token is kept, so that the server can say why it is refused.
  if (caller && linkId !== null) changed();
  else if (caller) end('Your session has ended. Sign in to go on where you were.');
});

otherTabs.onmessage = ({ data }) => {
  if (data.signedOut) {
    end('');
  } else if (data.wanted && caller && credential.get()) {
    otherTabs.postMessage({ token: credential.get() });
  } else if (data.token && !caller && !credential.get()) {
    setToken(data.token);
    changed();
  }
};

/** Returns {caller} if the user is signed in, and otherwise {page} with the sign-in page. */
export async function identify(signal) {
  caller = null;
  if (linkId !== null) return identifyByLink(signal);
  const methods = await (await request('auth/methods', {}, signal)).json();
  const token = credential.get();
  if (token || methods.gateway) {
    try {
      caller = await get('me', {}, signal);
      message = '';
      return { caller };
    } catch (error) {
      if (error.status !== 401 && error.status !== 403) throw error;
      if (error.status === 403) message = `You are known, but have no role that reads the audit log. The server says: ${error.message}.`;
      else if (token) message = `The token was not accepted. The server says: ${error.message}.`;
      credential.set('');
    }
  }
  if (!askedOtherTabs) otherTabs.postMessage({ wanted: true });
  askedOtherTabs = true;
  return { page: signInPage(methods) };
}

async function identifyByLink(signal) {
  if (!credential.get()) return { page: linkPage('This link is incomplete') };
  try {
    const holder = await get('me', {}, signal);
    // The frame permit of one link must not embed the token of another.
    if (holder.linkId !== linkId) return { page: linkPage('This link is not valid') };
    caller = holder;
    checkAtExpiry(holder.expiresAt, signal);
    return { caller };
  } catch (error) {
    if (error.status !== 401 && error.status !== 403) throw error;
    return { page: linkPage(error.message.includes('expired') ? 'This link has expired' : 'This link is not valid') };
  }
}

/** Takes the events off an idle screen once the link expires. The server decides, because this clock may be wrong. */
function checkAtExpiry(expiresAt, signal) {
  const again = () => checkAtExpiry(expiresAt, signal);
  const wait = Math.min(Math.max(Date.parse(expiresAt) - Date.now(), 10_000), 3_600_000);
  setTimeout(() => signal.aborted || get('me', {}, signal).then(again, again), wait);
}

const linkPage = (title) => h('main.sign-in', h('div.card', { role: 'alert' },
  h('h1', title),
  h('p.muted', 'Open the audit log again from the application that brought you here. That gives you a new link.')));

function signInPage(methods) {
  const takesToken = methods.token || methods.oidc;
  const submit = (data) => {
    setToken(data.get('token'));
    changed();
  };
  return h('main.sign-in', h('div.card',
    h('img', { src: 'icon.svg', alt: '', width: 40, height: 40 }),
    h('h1', 'Sign in to auditpipe'),
    h('p.muted', 'Your searches and exports are logged.'),
    message && note('bad', message),
    methods.signIn && h('a.button.primary', { href: '../auth/login?return=' + encodeURIComponent(location.pathname + location.search) }, 'Continue with single sign-on'),
    takesToken && form(submit,
      field(methods.signIn ? 'Or use an access token' : 'Access token', h('input', { name: 'token', type: 'password', required: true, autocomplete: 'off' })),
      h(methods.signIn ? 'button' : 'button.primary', 'Sign in')),
    !takesToken && note('warning', 'This server takes identities from a gateway. Open the viewer through it.')));
}
