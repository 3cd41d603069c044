"""Recognise what stands where a credential could, and is none: code, a reference or wording.

Whatever is not recognised here is masked.
"""

import re

from plumbing.text import fold_name

# A longer value is never taken for a lookalike, which bounds the cost of the patterns.
_MAX_CHARS, _MAX_IDENTIFIER_CHARS = 2000, 120

_NAME = re.compile(r"[a-z]+[_-](?:[a-z]{2,20}(?:[A-Z][a-z]{2,20})*[0-9]?(?:[_-]+|$)){2,}+")
# These are the usual reasons for a digit in a programmer's word.
_TERM = re.compile(
    r"(?i:(?:ed|x|curve)(?:25519|448)|x509|pkcs#?[0-9]{1,2}|sha-?(?:1|3|224|256|384|512)|md5"
    r"|aes-?(?:128|192|256)|rsa-?[0-9]{4}|secp[0-9]{3}[kr]1|ml(?:dsa|kem)[0-9]{2,4}|rfc[0-9]{3,4}"
    r"|(?:base|b|u?int|bytes|float)(?:8|16|32|58|64|128|256)|utf-?(?:8|16)|latin-?1|oauth[12]"
    r"|argon2|pbkdf2|fido2|auth0|boto3|ec2|k8s|i18n|ipv[46]|[hre]s(?:256|384|512)|p(?:256|384|521))"
    r"(?![0-9])|(?<![A-Za-z0-9])(?:[sSrR][23]|[vV][0-9]|2fa)(?![a-z0-9])"
)
_WORDS = re.compile(r"(?:[A-Z]?[a-z]{2,20}+|[A-Z]{2,20}(?![a-z])|[ _.:-])*+")
_IDENTIFIER = r"[A-Za-z_$][A-Za-z0-9_$]{0,59}+"
_ATTRIBUTE = re.compile(rf"[@*]?{_IDENTIFIER}(?:(?:\??\.|::|->){_IDENTIFIER})+")
_APPLIED = re.compile(rf"{_IDENTIFIER}(?:\|\||\?\?|===?[\w!])")
_NOUN = r"(?:pass(?:word|wd|phrase)?|pwd?|secret|key|token|hash|arg|param|value|str|bytes|types?)"
_VARIABLE = re.compile(
    rf"(?:[a-z]++(?:_|(?=[A-Z]))|(?=[a-z]))(?i:{_NOUN})_?[0-9]|_0x[0-9a-f]{{4,6}}|0x[0-9a-f]{{1,8}}"
)
_PARTS = re.compile(r"[A-Z]?[a-z]+[0-9]*|[A-Z]+(?![a-z])[0-9]*|[0-9]+")
_DIGIT_FOR_A_LETTER = re.compile("[0-9][a-z]")
_ENDS_IN_A_NOUN = re.compile(rf"(?i){_NOUN}$")
_LABEL_OF_A_PARAMETER = re.compile(r"[a-z](?: = |: ?|=)\Z")
# This is how an environment variable, a URL's query or a connection string gives a value.
_LABEL_OF_A_SETTING = re.compile(r"(?:[A-Z]|[?&;]\w{1,40}|\bPassword)=\Z")
_RESOURCE_NAME = re.compile(r"arn:[\w:-]*\Z")
_REFERENCE = re.compile(
    r"(?:[a-z][a-z0-9+]{1,15}://|arn:aws|os\.environ/|(?:env|file|npm|workspace|github):)\S*"
    r"|(?:~|\.{1,2}|#)?(?:/[a-z_.$][a-z_.-]*+[0-9]{0,4}+[a-z_.-]*+){2}(?:/[\w.-]*+)*+"
    r"|(?:\.{1,2}|#)/[\w$./-]+|/[a-z/_-]+|[\w./-]+\.(?:pem|key|crt|p12|pfx|jks|json|txt|[cm]?js|ts|html)"
    r"|[\^~<>=v]{0,2} ?[0-9]{1,4}\.[0-9x*]{1,4}(?:\.[0-9x*]{1,4})?(?:[-+][a-z][\w.]*)?"
    r"(?: [ |<>=^~0-9.x-]+)?|[\^~][0-9]{1,3}"
    r"|@?(?:[A-Z][A-Z0-9]*_)+(?:KEY|TOKEN|SECRET|PASSWORD)"
)
_RANDOM = re.compile(r"(?=[A-Za-z]{0,15}[0-9])[A-Za-z0-9]{16}")
_PLACEHOLDER = re.compile(
    r"\$[A-Z_][A-Z_0-9]*|\$?\{\{.*\}\}|\$?\{[\w .:-]*\}|<[\w ./|-]*>|\[[\w -]*\]|%\(?\w*\)?[s%]"
    r"|[*xX\u2022._ -]+|(?i:your[ _-][a-z _-]*)"
)
_KEYWORD = re.compile(
    "(?i)string|str|text|varchar|char|bytes|binary|boolean|bool|number|integer|object|any|null|none|"
    "nil|undefined|true|false|yes|no|required|optional|hidden|redacted|masked|filtered|latest|"
    "readonly|writeonly"
)
# The word for a password, in languages that write it in ASCII. Other scripts need no list.
_PASSWORD = (
    "password|passwd|passphrase|passwort|kennwort|mot ?de ?passe|wachtwoord|wagwoord|senha|"
    "palavra.?passe|contrasenya|contrasinal|contrasigno|clave|parol[ae]?|heslo|geslo|lozinka|"
    "zaporka|salasana|salasona|passord|adgangskode|kodeord|(?:kata ?)?sandi|kata ?laluan|"
    "pasahitza|pasvorto|nenosiri|cyfrinair|lykilor|parool"
)
_IS_THE_WORD = re.compile(rf"(?i)(?:{_PASSWORD}|pass|pwd?|secret|token|api[_-]?key):?")
_IS_A_SENTENCE = re.compile(
    rf"[A-Z].*(?:(?i:{_PASSWORD}|\b(?:the|your?|an?|is|to|of|for|must|be|or|not)\b)|[.?!:]$)"
    rf"|(?i:{_PASSWORD}|the|your|an?|is|must|should|can't|cannot|does|doesn't|enter) "
)
_IS_A_COMMAND = re.compile(r" --?[a-z]|\.(?:[cm]?js|ts|py|sh)\b")
_IS_A_HEADING = re.compile(r"(?!Bearer |Basic |Token )[A-Z]|(?:the|your|is|must) ")
_PASSWORD_KEY = re.compile(r"(?i)pass(?:word|wd|phrase)$")
_MIXED_WORD = re.compile(r"[A-Za-z][0-9]|[0-9][A-Za-z]{3}|[A-Za-z0-9+/=]{30}")


def is_a_name(token: str) -> bool:
    """Say whether words follow a key's prefix, as in `npm_package_dependencies_express`."""
    return len(token) < _MAX_CHARS and _NAME.fullmatch(token) is not None


def is_technical(value: str) -> bool:
    """Say whether a value is words whose digits belong to terms, as in `Ed25519PrivateKey`."""
    if len(value) > _MAX_IDENTIFIER_CHARS:
        return False
    rest, terms = _TERM.subn(" ", value)
    return terms > 0 and _WORDS.fullmatch(rest) is not None


def is_no_password_of_a_url(value: str) -> bool:
    """Say whether this is the word "password", or the code that follows a URL with a port."""
    return bool(
        _IS_THE_WORD.fullmatch(value.rstrip("]")) or re.match(r"""[0-9]{2,5}["'`,]""", value)
    )


def is_code_or_reference(value: str, before: str, after: str) -> bool:
    """Say whether the value of an assignment in a text is no credential.

    `before` ends with the label and its sign.
    """
    if len(value) > _MAX_CHARS:
        return False
    bare = value.rstrip(")]}>:.`")
    if _is_a_reference(bare) or is_technical(bare):
        return True
    if before.endswith(":") and _RESOURCE_NAME.search(before):
        return True
    if before.endswith(("'", '"')) or value.startswith("`") or _LABEL_OF_A_SETTING.search(before):
        return False
    if _APPLIED.match(bare) or (_ATTRIBUTE.match(bare) and _has_no_random_part(bare)):
        return True
    if not _LABEL_OF_A_PARAMETER.search(before):
        return bare.startswith("0x") and _VARIABLE.fullmatch(bare) is not None
    is_in_code = before.endswith(" = ") or bare != value or after.startswith((",", ";", " |", " ="))
    is_named_for_it = _ENDS_IN_A_NOUN.search(bare) and _has_no_random_part(bare)
    return is_in_code and bool(_VARIABLE.fullmatch(bare) or is_named_for_it)


def _is_a_reference(value: str) -> bool:
    """Say whether this is an address, a path, a version or the name of a variable."""
    return bool(_REFERENCE.fullmatch(value)) and not _RANDOM.search(value)


def _has_no_random_part(code: str) -> bool:
    """Say whether code is made of words, of which few have a number, and that a short one."""
    code = _TERM.sub("term", code)
    if _DIGIT_FOR_A_LETTER.search(code):
        return False
    parts = _PARTS.findall(code)
    numbered = [part for part in parts if part[-1].isdigit()]
    short = sum(len(part) < 3 for part in parts)
    return len(numbered) < 2 and short < 3 and not any(p[-2:].isdigit() for p in numbered)


def is_no_credential(value: str, key: str) -> bool:
    """Say whether the text under a key such as `password` is a schema's, a label or the like."""
    if len(value) > _MAX_CHARS:
        return False
    if _KEYWORD.fullmatch(value) or _IS_THE_WORD.fullmatch(value):
        return True
    if _PLACEHOLDER.fullmatch(value) or _is_a_reference(value) or is_technical(value):
        return True
    if fold_name(value) == fold_name(key[-_MAX_CHARS:]):
        return True
    if _MIXED_WORD.search(_TERM.sub("", value)):
        return False
    if not value.isascii():
        return not any(map(str.isdigit, value)) or " " in value
    # A password can be several words, so there they have to read like a sentence.
    wording = _IS_A_SENTENCE if _PASSWORD_KEY.search(key[-30:]) else _IS_A_HEADING
    return " " in value and bool(wording.match(value) or _IS_A_COMMAND.search(value))
