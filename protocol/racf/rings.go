package racf

func (c certParser) ring(field *string) func(*operand) { return c.words(field, mostRingCharacters) }

// all reports whether the function has * for a name, or none.
func (c certParser) all() bool { return len(c.function.inner) == 0 || c.value(c.function).word == "*" }

func (c certParser) addRing() CertFunction {
	f := new(AddRing)
	c.ring(&f.Ring)(c.function)
	c.operands()
	return f
}

func (c certParser) deleteRing() CertFunction {
	f := new(DeleteRing)
	c.ring(&f.Ring)(c.function)
	c.operands()
	return f
}

func (c certParser) listRing() CertFunction {
	f := new(ListRing)
	if !c.all() {
		c.ring(&f.Ring)(c.function)
	}
	c.operands()
	return f
}

// member reads the parentheses that name a certificate and the RING or TOKEN it is in.
func (c certParser) member(container string, name *string, more ...keywords) Reference {
	r, read := Reference{Owner: c.cert.Owner}, c.ring(name)
	if container == "TOKEN" {
		read = c.token(name)
	}
	c.bind(c.function, append(more, c.owner(&r.Owner), keywords{"LABEL": c.label(&r.Label), container: read})...)
	c.require(r.Label != "", c.function, "LABEL('name')")
	c.require(*name != "", c.function, container+"(name)")
	return r
}

func (c certParser) role(usage *Usage, isDefault *bool) keywords {
	return keywords{
		"USAGE":   oneOf(c.parser, usage, themselves(UsagePersonal, UsageSite, UsageCertAuth)),
		"DEFAULT": sets(c.parser, isDefault, true),
	}
}

func (c certParser) connectCert() CertFunction {
	f := new(ConnectCert)
	f.Certificate = c.member("RING", &f.Ring, c.role(&f.Usage, &f.Default))
	c.operands()
	return f
}

func (c certParser) removeCert() CertFunction {
	f := new(RemoveCert)
	f.Certificate = c.member("RING", &f.Ring)
	c.operands()
	return f
}

func (c certParser) addToken() CertFunction {
	f := new(AddToken)
	c.token(&f.Token)(c.function)
	c.operands()
	return f
}

func (c certParser) deleteToken() CertFunction {
	f := new(DeleteToken)
	c.token(&f.Token)(c.function)
	c.operands(keywords{"FORCE": sets(c.parser, &f.Force, true)})
	return f
}

func (c certParser) listToken() CertFunction {
	f := new(ListToken)
	if !c.all() {
		c.token(&f.Token)(c.function)
	}
	c.operands()
	return f
}

func (c certParser) bindCert() CertFunction {
	f := new(Bind)
	f.Certificate = c.member("TOKEN", &f.Token, c.role(&f.Usage, &f.Default))
	c.operands()
	return f
}

func (c certParser) unbindCert() CertFunction {
	f := new(Unbind)
	f.Certificate = c.member("TOKEN", &f.Token, c.unsupported("SEQNUM"))
	c.operands(keywords{"FORCE": sets(c.parser, &f.Force, true)})
	return f
}
