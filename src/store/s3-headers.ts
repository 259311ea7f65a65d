// What a bucket may ask of every request: consent to pay, an encryption header, or a checksum.
import { createHash } from 'node:crypto';
import type { S3Client } from '@aws-sdk/client-s3';
import { QueryError } from '../common/errors.js';
import { s3Setting } from './s3-settings.js';

const CREATING = /^(PutObject|CopyObject|CreateMultipartUpload)Command$/;
const SENDING = /^(PutObject|UploadPart)Command$/;

function encryption(): Readonly<Record<string, string | undefined>> {
  const key = s3Setting('DOVETAIL_SSE_KMS_KEY');
  const kind = s3Setting('DOVETAIL_SSE') ?? (key && 'aws:kms');
  if (kind === undefined || (kind === 'AES256' && !key) || kind.startsWith('aws:kms'))
    return { ServerSideEncryption: kind, SSEKMSKeyId: key };
  throw new QueryError('BAD_OPTION', `DOVETAIL_SSE cannot be "${kind}"; give aws:kms, or AES256 with no key`);
}

/** `locked` has the buckets that have asked for a checksum. */
export function addHeaders(client: S3Client, locked: ReadonlySet<string>): void {
  client.middlewareStack.add(
    (next, { commandName = '' }) =>
      (args) => {
        const { Bucket = '', Body } = args.input as Readonly<{ Bucket?: string; Body?: Buffer }>;
        const isPaid = s3Setting('DOVETAIL_REQUESTER_PAYS')
          ?.split(',')
          .some((name) => name.trim() === Bucket);
        const isSummed = locked.has(Bucket) && SENDING.test(commandName);
        // A table bucket has an encryption of its own.
        const isEncrypted = CREATING.test(commandName) && !Bucket.endsWith('--table-s3');
        const input = {
          ...args.input,
          ...(isPaid && { RequestPayer: 'requester' }),
          ...(isEncrypted && encryption()),
          ...(isSummed && {
            ContentMD5: createHash('md5')
              .update(Body ?? '')
              .digest('base64'),
          }),
        };
        return next({ ...args, input: input as typeof args.input });
      },
    { step: 'initialize', priority: 'high' },
  );
}
