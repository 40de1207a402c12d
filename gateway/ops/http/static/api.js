// Requests to the gateway. The token lives in this module's memory, and leaves it only in a header.

const READ_PATIENCE_MS = 3000;
const CHANGE_PATIENCE_MS = 10000;
const WRONG_TOKEN = "That is not this gateway's token.";

let token = null;

/** The gateway wants a token, or another one. */
export class Locked extends Error {}

/** The gateway answered, and did nothing. After any other error, a change may have been made. */
export class Refused extends Error {}

export const hasToken = () => token !== null;

export function setToken(text) {
  token = text;
}

export async function ask(name, query = {}) {
  const signal = AbortSignal.timeout(READ_PATIENCE_MS);
  return (await request(`${name}?${new URLSearchParams(query)}`, token, { signal })).answer;
}

export async function tryToken(typed) {
  if (!typed) throw new Locked(WRONG_TOKEN); // with none at all, a read from loopback would pass
  await request("holds?limit=0", typed, { signal: AbortSignal.timeout(READ_PATIENCE_MS) });
  token = typed;
}

/** `typed` is a token to try. It is kept if the gateway takes it, even for a change that is then refused. */
export async function change(action, body, typed) {
  const tried = typed || token;
  const options = { method: "POST", body: JSON.stringify(body), signal: AbortSignal.timeout(CHANGE_PATIENCE_MS) };
  try {
    const { status, answer } = await request(action, tried, options);
    token = tried;
    return { detail: answer.detail, isJournalled: status === 200 };
  } catch (error) {
    if (error instanceof Locked) token = null;
    if (error instanceof Refused) token = tried;
    throw error;
  }
}

async function request(path, bearer, options) {
  // A header's characters are taken as bytes, and the gateway expects UTF-8.
  const bytes = bearer && String.fromCharCode(...new TextEncoder().encode(bearer));
  const response = await fetch(`api/${path}`, {
    ...options,
    headers: bytes ? { Authorization: `Bearer ${bytes}` } : {},
    redirect: "error",
    referrerPolicy: "same-origin", // under the page's "no-referrer", a browser may send "Origin: null"
  });
  if (response.status === 401) throw new Locked(WRONG_TOKEN);
  const answer = await response.json();
  if (!response.ok) throw new (response.status < 500 ? Refused : Error)(answer.error);
  return { status: response.status, answer };
}
