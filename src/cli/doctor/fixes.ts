// What to change when a party to a job is denied something, or cannot reach it.
import { GLUE, TABLE_BUCKET } from '../../catalogs/address.js';
import { signingService } from '../../catalogs/rest/auth.js';
import type { Deployment } from '../../runners/deployment.js';
import { isWithin, splitS3 } from '../../store/uri.js';

export type Named = Readonly<{ catalog: string; name: string }>;

/** Given the text of a denial. */
export type Fix = (cause: string) => string;

/** A table bucket keeps each table's files in a bucket of such a name, where nothing can be deleted. */
export const isInTableBucket = (uri: string) => splitS3(uri).Bucket.endsWith('--table-s3');

export const isRest = ({ catalog }: Named) => !GLUE.test(catalog) && !TABLE_BUCKET.test(catalog);

/** Whether the catalog knows its callers by a token, which no deployed function has. */
export const takesToken = (named: Named) => isRest(named) && signingService(new URL(named.catalog)) === undefined;

const addTo = (prop: string, value: string) =>
  `add ${value} to ${prop} (the prop, or -c ${prop}=…,${value}) and deploy again`;

export function catalogFix(named: Named, isWritten: boolean): string {
  const [database = named.name] = named.name.split('.');
  if (GLUE.test(named.catalog)) return addTo(isWritten ? 'destinationDatabases' : 'databases', database);
  if (!isRest(named)) return addTo(isWritten ? 'destinationTableBuckets' : 'tableBuckets', named.catalog);
  return takesToken(named)
    ? 'the functions are given no token'
    : "let its role, which is that of the construct's coordinator, call the catalog";
}

/** S3 passes on a denial of KMS's with the action and, as a rule, the key. */
const isKms = (cause: string) => /\bkms:[A-Z]|\bKMS\./.test(cause);
const keyIn = (cause: string) => /arn:[\w-]+:kms:[\w-]+:\d{12}:key\/[\w-]+/.exec(cause)?.[0];

const OWN_KEY = "see that the policy of the deployment's encryptionKey admits the function's role";
const HEADER = 'if a policy requires an encryption header, deploy with encryptionHeader';

export const workBucketFix: Fix = (cause) =>
  isKms(cause)
    ? `${OWN_KEY}; if the bucket was given its key in another way, name that key as encryptionKey and deploy again`
    : `see that the policies of the organization and of a VPC's endpoint admit the function's role; ${HEADER}`;

export function bucketFix({ store, s3 }: Deployment, uri: string, prop: 'sources' | 'destinations'): Fix {
  return (cause) => {
    if (isWithin(store, uri))
      return isKms(cause) ? workBucketFix(cause) : `of the work bucket, use only ${store}/results/`;
    if (isKms(cause)) {
      const key = keyIn(cause);
      if (key !== undefined && key === s3?.DOVETAIL_SSE_KMS_KEY) return OWN_KEY;
      const keys = prop === 'sources' ? 'sourceKeys' : 'destinationKeys';
      return `${addTo(keys, key ?? 'KEY_ARN')}; if it is there, see that the key's policy admits the function's role`;
    }
    const other = prop === 'sources' ? 'if its readers must pay, add it to requesterPays' : HEADER;
    return `${addTo(prop, splitS3(uri).Bucket)}; if it is there, see that the bucket's policy admits the function's role; ${other}`;
  };
}

/** The fix for a function whose requests get no answer, if that is what `cause` says. */
export function networkFix(cause: string): string | undefined {
  if (/cannot reach S3/.test(cause))
    return "if it is in a VPC, add a gateway endpoint for S3 to its subnets' route tables, and let its security groups out to it";
  if (/cannot reach|did not answer|did not establish a connection|ETIMEDOUT|E(HOST|NET)UNREACH/.test(cause))
    return 'if it is in a VPC, that needs an endpoint or a NAT gateway for the catalog';
  return undefined;
}
