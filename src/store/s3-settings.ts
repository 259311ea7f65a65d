type Name = 'DOVETAIL_REQUESTER_PAYS' | 'DOVETAIL_SSE' | 'DOVETAIL_SSE_KMS_KEY';

let deployed: Readonly<Record<string, string>> = {};

/** A driver uses the buckets as its deployment's functions do, unless its own environment says otherwise. */
export function adoptS3Settings(settings: Readonly<Record<string, string>> = {}): void {
  deployed = settings;
}

export const s3Setting = (name: Name): string | undefined => process.env[name] || deployed[name];
