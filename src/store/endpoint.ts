import { QueryError } from '../common/errors.js';

export const KEYS_GO_HERE = 'put them in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY';

/** Messages and hints quote an endpoint, so one with a secret in it is refused before anything can. */
export function checkEndpoint(endpoint: string | undefined): void {
  if (!endpoint) return;
  if (endpoint.includes('@')) {
    throw new QueryError('BAD_OPTION', `an endpoint cannot hold a user name or password; ${KEYS_GO_HERE}`);
  }
  if (/^https?:\/\/[^?#]+$/i.test(endpoint) && URL.canParse(endpoint)) return;
  const wayOut = 'give --endpoint, its setting or AWS_ENDPOINT_URL a URL such as http://127.0.0.1:9000';
  throw new QueryError('BAD_OPTION', `"${withoutSecrets(endpoint)}" is not an endpoint; ${wayOut}`);
}

/** A URL without its user, password and query, which is where a signed link has its signature. */
export function withoutSecrets(url: string): string {
  return url.replace(/\/\/.*@/s, '//…@').replace(/\?.*/s, '?…');
}
