export const Code = {
  invalidRequestId: 2,
  connectionError: 100,
  routeNotFound: 104,
  notAuthorized: 200,
  invalidCredentials: 201,
  userDisabled: 202,
  credentialsExpired: 203,
  unsupportedCredentials: 204,
  internalError: 300,
  accessDenied: 302,
  notEnoughRights: 303,
  chatNotFound: 304,
  notParticipant: 305,
  messageNotFound: 306,
  fileNotFound: 308,
  uploadFailed: 310,
  fileNotReady: 311,
  wrongPayload: 399,
  badFileName: 402,
  uploadForbidden: 403,
  fileTooLarge: 406,
  uploadTaskNotFound: 407,
  invalidFile: 408,
} as const;

/** Thrown to answer a request with an error code. */
export class Refusal extends Error {
  readonly code: number;

  constructor(code: number) {
    super(`TrueConf error ${code}`);
    this.code = code;
  }
}

export function refuse(code: number): never {
  throw new Refusal(code);
}
