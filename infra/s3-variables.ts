import type * as kms from 'aws-cdk-lib/aws-kms';
import type * as s3 from 'aws-cdk-lib/aws-s3';

type Given = Readonly<{ requesterPays?: readonly s3.IBucket[]; encryptionHeader?: string; encryptionKey?: kms.IKey }>;

export function encryptionHeaderOf(text: string | undefined): 'AES256' | 'aws:kms' | undefined {
  if (text === undefined || text === 'AES256' || text === 'aws:kms') return text;
  throw new RangeError(`encryptionHeader is "${text}"; choose AES256 or aws:kms`);
}

/** The environment variables that tell the S3 client which headers to send. */
export function s3Variables({ requesterPays = [], encryptionHeader, encryptionKey }: Given): Record<string, string> {
  const header = encryptionHeaderOf(encryptionHeader);
  if (header === 'AES256' && encryptionKey)
    throw new RangeError('an encryptionHeader of AES256 would overrule encryptionKey; choose aws:kms, or give no key');
  const paid = requesterPays.map(({ bucketName }) => bucketName);
  return {
    ...(paid.length > 0 && { DOVETAIL_REQUESTER_PAYS: paid.join(',') }),
    ...(header && { DOVETAIL_SSE: header }),
    ...(header && encryptionKey && { DOVETAIL_SSE_KMS_KEY: encryptionKey.keyArn }),
  };
}
