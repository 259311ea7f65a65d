// What `--catalog` may be. It is stored with a job, so it must hold no secret.
import { QueryError } from '../common/errors.js';
import { withoutSecrets } from '../store/endpoint.js';

export const TABLE_BUCKET = /^arn:(aws[\w-]*):s3tables:([a-z\d-]+):\d{12}:bucket\/[a-z\d-]+$/;
/** With an id, it is another account's catalog. */
export const GLUE = /^glue(?::(\d{12}))?$/;

const URL_KEYS = ['warehouse', 'sigv4', 'region'];

export function checkCatalog(address: string): string {
  if (GLUE.test(address) || TABLE_BUCKET.test(address)) return address;
  const url = /^https?:\/\//i.test(address) && URL.canParse(address) ? new URL(address) : undefined;
  if (!url)
    throw new QueryError(
      'BAD_OPTION',
      `"${withoutSecrets(address)}" is not a catalog; give glue, the URL of an Iceberg REST catalog, or the ARN of a table bucket`,
    );
  if (url.username || url.password || url.hash || [...url.searchParams.keys()].some((key) => !URL_KEYS.includes(key)))
    throw new QueryError(
      'BAD_OPTION',
      `a catalog's URL can hold only the parameters ${URL_KEYS.join(', ')}; put a token in DOVETAIL_CATALOG_TOKEN, or a client's ID:SECRET in DOVETAIL_CATALOG_CREDENTIAL`,
    );
  return address;
}

/** Whether a query means a table in the catalog by this text, and not a path. */
export const looksLikeName = (text: string) => /^[^./\\:*?]+(\.[^./\\:*?]+)+$/.test(text);
