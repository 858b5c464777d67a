// Asks the server, with the token if there is one.

const KEY = 'terrace-token';

/** @param {string} token empty to forget it */
export function setToken(token) {
  if (token) sessionStorage.setItem(KEY, token);
  else sessionStorage.removeItem(KEY);
}

// It comes in the fragment, which no server or proxy sees, and does not stay in the address bar.
export function takeTokenFromAddress() {
  const [, token] = /^#token=([!-~]+)$/.exec(location.hash) ?? [];
  if (!token) return;
  setToken(token);
  history.replaceState(null, '', location.pathname);
}

/**
 * @template {keyof Answers} Name
 * @param {Name} name
 * @param {Record<string, string>} query
 * @return {Promise<Answers[Name]>}
 */
export async function ask(name, query = {}) {
  const token = sessionStorage.getItem(KEY);
  const aborter = new AbortController();
  const timer = setTimeout(() => aborter.abort(), 14000);
  try {
    // A relative address would inherit a password that was typed into the page's own, which fetch refuses.
    const address = new URL(`api/${name}?${new URLSearchParams(query)}`, location.origin + location.pathname);
    const response = await fetch(address, {headers: token ? {Authorization: `Bearer ${token}`} : {}, signal: aborter.signal});
    const answer = await response.json();
    if (!response.ok) throw new Error(answer.error);
    return answer;
  } finally {
    clearTimeout(timer);
  }
}
