import { QueryError, systemCode } from '../common/errors.js';
import { splitS3 } from './uri.js';

type Response = Readonly<{ statusCode: number; headers: Readonly<Record<string, string | undefined>> }>;
type Server = Readonly<{ endpoint: string | undefined; isKnown: boolean }>;

/** The HTTP response behind an error of the SDK's, if there was one. */
export function responseOf(error: unknown): Response | undefined {
  return error instanceof Error && '$response' in error ? (error.$response as Response) : undefined;
}

export function statusOf(error: unknown): number | undefined {
  return responseOf(error)?.statusCode;
}

const SET_CREDENTIALS = 'AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY';

const REFUSALS: Readonly<Record<string, string>> = {
  InvalidAccessKeyId: `the server does not know the access key; check ${SET_CREDENTIALS}`,
  SignatureDoesNotMatch: `the secret key is wrong; check ${SET_CREDENTIALS}`,
  ExpiredToken: 'the credentials have expired; renew them',
  InvalidToken: 'the session token is not valid; renew or unset AWS_SESSION_TOKEN',
  InvalidTokenId: 'the session token is not valid; renew or unset AWS_SESSION_TOKEN',
  RequestTimeTooSkewed: "this machine's clock is too far from the server's; set it right",
  InvalidObjectState: 'the object is archived; restore it first',
};

const BAD_NAME = /^(InvalidBucketName|KeyTooLongError|XMinioInvalid(Object|Resource)Name)$/;

const UNTRUSTED = 'its certificate is not trusted; name the authority that signed it in NODE_EXTRA_CA_CERTS';

const NETWORK_CAUSES: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'nothing is listening there',
  ENOTFOUND: 'its host name is not known',
  EAI_AGAIN: 'its host name could not be looked up',
  EHOSTUNREACH: 'there is no route to it',
  ENETUNREACH: 'there is no route to it',
  ECONNRESET: 'it closed the connection',
  EPROTO: 'it does not speak TLS, so try http://',
  DEPTH_ZERO_SELF_SIGNED_CERT: UNTRUSTED,
  SELF_SIGNED_CERT_IN_CHAIN: UNTRUSTED,
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: UNTRUSTED,
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: UNTRUSTED,
  CERT_HAS_EXPIRED: 'its certificate has expired',
  ERR_TLS_CERT_ALTNAME_INVALID: 'its certificate is for another host',
};

/** Turns what the user can put right into a `QueryError`. Any other error stays as it is, but names the object. */
export function explain(error: unknown, uri: string, server: Server): unknown {
  if (!(error instanceof Error)) return error;
  const explained = explainAccess(error, uri) ?? explainName(error, uri) ?? explainServer(error, server);
  if (explained) return explained;
  const status = statusOf(error);
  error.message = `${uri}: ${status ? `HTTP ${status}, ` : ''}${error.message || error.name}`;
  return error;
}

function explainAccess(error: Error, uri: string): Error | undefined {
  if (error.name === 'CredentialsProviderError' || error.name === 'TokenProviderError') {
    const detail = error.message.split('\n')[0];
    return new QueryError('NO_ACCESS', `no AWS credentials for ${uri} (${detail}); set ${SET_CREDENTIALS}`);
  }
  const isDenied = statusOf(error) === 401 || statusOf(error) === 403;
  // S3 names the role, the action and the kind of policy. The reply to a HEAD has no text.
  const reason = /^(Unknown(Error)?|Access ?Denied\.?|Forbidden|)$/.test(error.message) ? '' : `${error.message}; `;
  const cause =
    REFUSALS[error.name] ?? (isDenied && `${reason}check the credentials and what they may do in that bucket`);
  return cause ? new QueryError('NO_ACCESS', `access to ${uri} is denied: ${cause}`) : undefined;
}

function explainName(error: Error, uri: string): Error | undefined {
  if (error.name === 'NoSuchBucket') {
    const { Bucket } = splitS3(uri);
    return new QueryError('MISSING_INPUT', `there is no bucket "${Bucket}"; create it, or check ${uri} and --endpoint`);
  }
  if (!BAD_NAME.test(error.name)) return undefined;
  return new QueryError('BAD_OPTION', `the server refuses the name ${uri} (${error.message}); choose another`);
}

function explainServer(error: Error, { endpoint, isKnown }: Server): Error | undefined {
  const status = statusOf(error);
  if (endpoint && status && status < 500 && isForeign(error)) {
    return new QueryError('BAD_OPTION', `${endpoint} does not answer as S3 does; check --endpoint, and its port`);
  }
  const cause = NETWORK_CAUSES[systemCode(error) ?? ''] ?? (error.name === 'TimeoutError' && 'it does not answer');
  if (!cause) return undefined;
  const problem = `cannot reach ${endpoint ?? 'S3'}: ${cause}`;
  // A server that is known to be there is having an outage: worth a retry.
  if (isKnown) return new Error(problem, { cause: error });
  const wayOut = endpoint ? 'check --endpoint and that the server is running' : 'check the network and AWS_REGION';
  return new QueryError('BAD_OPTION', `${problem}; ${wayOut}`);
}

/** A web page, or MinIO's console saying that it is not the API. */
function isForeign(error: Error): boolean {
  return /^text\/html/.test(responseOf(error)?.headers['content-type'] ?? '') || error.message.includes('to API port');
}
