// Who a REST catalog is told that we are. Secrets come from the environment, and are never stored.
import { createHash, createHmac } from 'node:crypto';
import { QueryError } from '../../common/errors.js';
import { isPlainObject } from '../../common/value.js';
import { explainAwsError } from '../../runners/aws.js';
import { parseJson } from '../../store/json.js';

export type Request = Readonly<{ method: string; url: URL; headers: Readonly<Record<string, string>>; body?: string }>;

/** Gives a request's headers. `isRefused` is set if those that it gave last were not accepted. */
export type Authorize = (request: Request, isRefused: boolean) => Promise<Record<string, string>>;

export type Send = (request: Request) => Promise<Readonly<{ status: number; text: string }>>;

const HOSTED = /^(glue|s3tables)\.([a-z\d-]+)\.amazonaws\.com(\.cn)?$/;

/** The AWS service for which a catalog's requests are signed, if they are. */
export const signingService = (url: URL) => url.searchParams.get('sigv4') ?? HOSTED.exec(url.hostname)?.[1];

/** `base` is the catalog's URL without its parameters. */
export function authorizerFor(url: URL, base: string, send: Send): Authorize {
  const service = signingService(url);
  if (service) return signing(service, url.searchParams.get('region') ?? HOSTED.exec(url.hostname)?.[2]);
  const { DOVETAIL_CATALOG_TOKEN: token, DOVETAIL_CATALOG_CREDENTIAL: credential } = process.env;
  let granted: Promise<string> | undefined;
  return async ({ headers }, isRefused) => {
    if (credential && !token && (!granted || isRefused)) granted = requestToken(base, credential, send);
    const bearer = token?.trim() || (await granted);
    // `fetch` would quote a bad header in its error.
    if (bearer && /[^!-~]/.test(bearer))
      throw new QueryError(
        'BAD_OPTION',
        "the catalog's token has a space or a special character in it; check DOVETAIL_CATALOG_TOKEN",
      );
    return bearer ? { ...headers, authorization: `Bearer ${bearer}` } : { ...headers };
  };
}

async function requestToken(base: string, credential: string, send: Send): Promise<string> {
  const { DOVETAIL_CATALOG_OAUTH_URL: server, DOVETAIL_CATALOG_SCOPE: scope } = process.env;
  if (server && !URL.canParse(server))
    throw new QueryError('BAD_OPTION', 'DOVETAIL_CATALOG_OAUTH_URL is not a URL; give that of the token endpoint');
  const url = new URL(server || `${base}/v1/oauth/tokens`);
  const colon = credential.indexOf(':');
  const form = {
    grant_type: 'client_credentials',
    ...(colon >= 0 && { client_id: credential.slice(0, colon) }),
    client_secret: credential.slice(colon + 1),
    scope: scope || 'catalog',
  };
  const { status, text } = await send({
    method: 'POST',
    url,
    headers: { 'content-type': 'application/x-www-form-urlencoded' },
    body: String(new URLSearchParams(form)),
  });
  const reply = parseJson(text);
  if (isPlainObject(reply) && typeof reply.access_token === 'string') return reply.access_token;
  const cause = isPlainObject(reply) && typeof reply.error === 'string' ? reply.error : `HTTP ${status}`;
  throw new QueryError(
    'NO_ACCESS',
    `${url.origin}${url.pathname} gave no token (${cause}); check DOVETAIL_CATALOG_CREDENTIAL and DOVETAIL_CATALOG_SCOPE`,
  );
}

class Sha256 {
  private readonly hash;

  constructor(key?: string | ArrayBuffer | ArrayBufferView) {
    this.hash = key === undefined ? createHash('sha256') : createHmac('sha256', key as string | Uint8Array);
  }

  update(data: string | ArrayBuffer | ArrayBufferView): void {
    this.hash.update(data as string | Uint8Array);
  }

  async digest(): Promise<Uint8Array> {
    return this.hash.digest();
  }
}

function signing(service: string, region: string | undefined): Authorize {
  const signer = Promise.all([import('@smithy/signature-v4'), import('../../store/s3-client.js')]).then(
    async ([{ SignatureV4 }, { awsIdentity }]) => {
      const identity = await awsIdentity();
      return new SignatureV4({
        service,
        region: region ?? identity.region,
        credentials: identity.credentials,
        sha256: Sha256,
      });
    },
  );
  return async ({ method, url, headers, body }) => {
    const request = {
      method,
      protocol: url.protocol,
      hostname: url.hostname,
      path: url.pathname,
      query: Object.fromEntries(url.searchParams),
      headers: { ...headers, host: url.host },
      body,
    };
    const signed = await (await signer)
      .sign(request)
      .catch((error: unknown) => Promise.reject(explainAwsError(error, 'the catalog')));
    return signed.headers;
  };
}
