// Requests to an Iceberg REST catalog.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, QueryError } from '../../common/errors.js';
import { isPlainObject } from '../../common/value.js';
import { parseExact, printExact } from '../../formats/iceberg/metadata.js';
import { parseJson } from '../../store/json.js';
import { type Authorize, authorizerFor, type Request } from './auth.js';

const ATTEMPTS = 6;
const FIRST_BACKOFF_MS = 100;
const TIMEOUT_MS = 60_000;

export type Reply = Readonly<{ status: number; text: string }>;

/** No reply came, or one that leaves open whether the request took effect. */
export class NoAnswer extends Error {
  override readonly name = 'NoAnswer';
}

const causeIn = ({ status, text }: Reply) => {
  const reply = parseJson(text);
  const error = isPlainObject(reply) && isPlainObject(reply.error) ? reply.error : reply;
  return `HTTP ${status}${isPlainObject(error) && error.message ? `: ${String(error.message).slice(0, 500)}` : ''}`;
};

/** A redirect is not followed, since it would take the credentials elsewhere. */
async function send({ url, ...request }: Request): Promise<Reply> {
  const response = await fetch(url, { ...request, redirect: 'manual', signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(
    noAnswer(url),
  );
  const reply = { status: response.status, text: await response.text().catch(noAnswer(url)) };
  if (reply.status === 429 || reply.status === 408 || reply.status >= 500)
    throw new NoAnswer(`the catalog at ${url.origin} failed with ${causeIn(reply)}`);
  return reply;
}

const noAnswer = (url: URL) => (error: unknown) =>
  Promise.reject(
    new NoAnswer(
      `the catalog at ${url.origin} did not answer (${messageOf(Object(error).cause ?? error)}); check --catalog`,
    ),
  );

async function patiently<T>(request: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await request();
    } catch (error) {
      if (!(error instanceof NoAnswer) || attempt === ATTEMPTS) throw error;
      await sleep((0.5 + Math.random() / 2) * FIRST_BACKOFF_MS * 2 ** attempt);
    }
  }
}

export class RestClient {
  readonly base: string;
  private readonly authorize: Authorize;

  constructor(url: URL) {
    this.base = url.origin + url.pathname.replace(/(\/v1)?\/*$/, '');
    this.authorize = authorizerFor(url, this.base, (request) => patiently(() => send(request)));
  }

  /** Undefined if there is no such thing. */
  async get(path: string, query: Readonly<Record<string, string>> = {}): Promise<Record<string, unknown> | undefined> {
    const reply = await patiently(() => this.request('GET', path, query));
    return reply.status === 404 ? undefined : this.parse(path, reply);
  }

  /** It is sent only once, since a second try could not tell its own first from a conflict. */
  post(path: string, body: object): Promise<Reply> {
    return this.request('POST', path, {}, printExact(body));
  }

  parse(path: string, reply: Reply): Record<string, unknown> {
    if (reply.status >= 300)
      throw new QueryError(
        'BAD_OPTION',
        `the catalog refused ${this.base}${path} with ${causeIn(reply)}; check --catalog`,
      );
    const json = parseJson(reply.text) === undefined ? undefined : parseExact(reply.text);
    if (isPlainObject(json)) return json;
    throw new QueryError(
      'BAD_OPTION',
      `${this.base}${path} did not reply as an Iceberg REST catalog does; check --catalog`,
    );
  }

  private async request(
    method: string,
    path: string,
    query: Readonly<Record<string, string>>,
    body?: string,
  ): Promise<Reply> {
    const search = Object.entries(query).map((pair) => pair.map(encodeURIComponent).join('='));
    const request = {
      method,
      url: new URL(this.base + path + (search.length > 0 ? `?${search.join('&')}` : '')),
      headers: { 'content-type': 'application/json' },
      body,
    };
    const once = async (isRefused: boolean) => send({ ...request, headers: await this.authorize(request, isRefused) });
    const first = await once(false);
    // 419 is for a token that has expired.
    const reply = [401, 419].includes(first.status) ? await once(true) : first;
    if (![401, 403, 419].includes(reply.status)) return reply;
    throw new QueryError(
      'NO_ACCESS',
      `the catalog denied ${this.base}${path} with ${causeIn(reply)}; check DOVETAIL_CATALOG_TOKEN or DOVETAIL_CATALOG_CREDENTIAL, or for AWS the rights of the credentials`,
    );
  }
}
