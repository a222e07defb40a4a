<?xml version="1.0" encoding="UTF-8"?>
<EM_TF>
  <Description>Magnetotelluric Transfer Functions</Description>
  <ProductId>S01</ProductId>
  <SubType>MT_TF</SubType>
  <Notes>a period of 437 s is missing in ex</Notes>
  <Tags>impedance,tipper</Tags>
  <ExternalUrl />
  <PrimaryData />
  <Attachment />
  <Provenance>
    <CreateTime>2026-12-19T19:38:44</CreateTime>
    <CreatingApplication>mtfast 0.1.0</CreatingApplication>
  </Provenance>
  <Copyright />
  <Site>
    <Id>S01</Id>
    <Name>S01</Name>
    <Location datum="WGS84">
      <Latitude>-28.50111</Latitude>
      <Longitude>134.47621</Longitude>
      <Elevation units="meters">219.5</Elevation>
      <Declination epoch="2024.0">5.25</Declination>
    </Location>
    <Orientation angle_to_geographic_north="0">orthogonal</Orientation>
    <Start>2024-05-10T00:00:00</Start>
    <End>2024-05-24T00:00:00</End>
  </Site>
  <ProcessingInfo>
    <SignConvention>exp(+ i\omega t)</SignConvention>
    <ProcessingSoftware>
      <Name>mtfast</Name>
    </ProcessingSoftware>
  </ProcessingInfo>
  <StatisticalEstimates>
    <Estimate name="VAR" type="real">
      <Description>Variance</Description>
      <Intention>error estimate</Intention>
      <Tag>variance</Tag>
    </Estimate>
    <Estimate name="INVSIGCOV" type="complex">
      <Description>Inverse signal power</Description>
      <Intention>signal power estimate</Intention>
      <Tag>inverse_signal_covariance</Tag>
    </Estimate>
    <Estimate name="RESIDCOV" type="complex">
      <Description>Residual covariance</Description>
      <Intention>error estimate</Intention>
      <Tag>residual_covariance</Tag>
    </Estimate>
  </StatisticalEstimates>
  <DataTypes>
    <DataType name="Z" type="complex" output="E" input="H" units="[mV/km]/[nT]">
      <Description>Impedance</Description>
      <Intention>primary data type</Intention>
      <Tag>impedance</Tag>
    </DataType>
    <DataType name="T" type="complex" output="H" input="H" units="[]">
      <Description>Tipper</Description>
      <Intention>primary data type</Intention>
      <Tag>tipper</Tag>
    </DataType>
  </DataTypes>
  <SiteLayout>
    <InputChannels ref="site" units="m">
      <Magnetic name="Hx" orientation="0" />
      <Magnetic name="Hy" orientation="90" />
    </InputChannels>
    <OutputChannels ref="site" units="m">
      <Magnetic name="Hz" orientation="0" />
      <Electric name="Ex" orientation="0" />
      <Electric name="Ey" orientation="90" />
    </OutputChannels>
  </SiteLayout>
  <Data count="3">
    <Period value="7.300000000e+00" units="secs">
      <Z type="complex" size="2 2" units="[mV/km]/[nT]">
        <value name="Zxx" output="Ex" input="Hx">1.1297615e+00 1.0726405e+00</value>
        <value name="Zxy" output="Ex" input="Hy">5.7497364e+00 6.1302532e+00</value>
        <value name="Zyx" output="Ey" input="Hx">-1.0168386e+01 -1.1112416e+01</value>
        <value name="Zyy" output="Ey" input="Hy">1.3218559e-01 -6.6086693e-01</value>
      </Z>
      <Z.VAR type="real" size="2 2">
        <value name="Zxx" output="Ex" input="Hx">3.2436956e-02</value>
        <value name="Zxy" output="Ex" input="Hy">4.0067169e-02</value>
        <value name="Zyx" output="Ey" input="Hx">3.9855557e-02</value>
        <value name="Zyy" output="Ey" input="Hy">3.8000838e-02</value>
      </Z.VAR>
      <Z.INVSIGCOV type="complex" size="2 2">
        <value output="Hx" input="Hx">1.0535226e+00 0.0000000e+00</value>
        <value output="Hx" input="Hy">1.5199018e-02 -1.9684866e-01</value>
        <value output="Hy" input="Hx">1.5199018e-02 1.9684866e-01</value>
        <value output="Hy" input="Hy">9.4919657e-01 0.0000000e+00</value>
      </Z.INVSIGCOV>
      <Z.RESIDCOV type="complex" size="2 2">
        <value output="Ex" input="Ex">3.6050756e-02 0.0000000e+00</value>
        <value output="Ex" input="Ey">-5.2690737e-03 -1.6672866e-02</value>
        <value output="Ey" input="Ex">-5.2690737e-03 1.6672866e-02</value>
        <value output="Ey" input="Ey">3.8917150e-02 0.0000000e+00</value>
      </Z.RESIDCOV>
      <T type="complex" size="1 2" units="[]">
        <value name="Tx" output="Hz" input="Hx">2.9731964e-01 2.5866653e-02</value>
        <value name="Ty" output="Hz" input="Hy">3.2730964e-03 -6.4239765e-02</value>
      </T>
      <T.VAR type="real" size="1 2">
        <value name="Tx" output="Hz" input="Hx">2.1017503e-04</value>
        <value name="Ty" output="Hz" input="Hy">1.3812019e-04</value>
      </T.VAR>
      <T.INVSIGCOV type="complex" size="2 2">
        <value output="Hx" input="Hx">1.0535226e+00 0.0000000e+00</value>
        <value output="Hx" input="Hy">1.5199018e-02 -1.9684866e-01</value>
        <value output="Hy" input="Hx">1.5199018e-02 1.9684866e-01</value>
        <value output="Hy" input="Hy">9.4919657e-01 0.0000000e+00</value>
      </T.INVSIGCOV>
      <T.RESIDCOV type="complex" size="1 1">
        <value output="Hz" input="Hz">1.7038021e-04 0.0000000e+00</value>
      </T.RESIDCOV>
    </Period>
    <Period value="1.971000000e+01" units="secs">
      <Z type="complex" size="2 2" units="[mV/km]/[nT]">
        <value name="Zxx" output="Ex" input="Hx">2.3548307e-01 1.0557280e+00</value>
        <value name="Zxy" output="Ex" input="Hy">3.4940055e+00 3.7533529e+00</value>
        <value name="Zyx" output="Ey" input="Hx">-6.8857328e+00 -6.3152270e+00</value>
        <value name="Zyy" output="Ey" input="Hy">-4.9716946e-01 1.3545101e-01</value>
      </Z>
      <Z.VAR type="real" size="2 2">
        <value name="Zxx" output="Ex" input="Hx">1.4433799e-02</value>
        <value name="Zxy" output="Ex" input="Hy">1.7844984e-02</value>
        <value name="Zyx" output="Ey" input="Hx">1.4997198e-02</value>
        <value name="Zyy" output="Ey" input="Hy">1.6735421e-02</value>
      </Z.VAR>
      <Z.INVSIGCOV type="complex" size="2 2">
        <value output="Hx" input="Hx">9.7661917e-01 0.0000000e+00</value>
        <value output="Hx" input="Hy">7.7270938e-02 -1.8876228e-01</value>
        <value output="Hy" input="Hx">7.7270938e-02 1.8876228e-01</value>
        <value output="Hy" input="Hy">1.0239406e+00 0.0000000e+00</value>
      </Z.INVSIGCOV>
      <Z.RESIDCOV type="complex" size="2 2">
        <value output="Ex" input="Ex">1.6049016e-02 0.0000000e+00</value>
        <value output="Ex" input="Ey">-6.0186690e-03 -5.8851494e-04</value>
        <value output="Ey" input="Ex">-6.0186690e-03 5.8851494e-04</value>
        <value output="Ey" input="Ey">1.5842488e-02 0.0000000e+00</value>
      </Z.RESIDCOV>
      <T type="complex" size="1 2" units="[]">
        <value name="Tx" output="Hz" input="Hx">2.8764490e-01 -3.4078197e-02</value>
        <value name="Ty" output="Hz" input="Hy">4.9913630e-02 -5.9180854e-02</value>
      </T>
      <T.VAR type="real" size="1 2">
        <value name="Tx" output="Hz" input="Hx">1.5385390e-04</value>
        <value name="Ty" output="Hz" input="Hy">1.3679557e-04</value>
      </T.VAR>
      <T.INVSIGCOV type="complex" size="2 2">
        <value output="Hx" input="Hx">9.7661917e-01 0.0000000e+00</value>
        <value output="Hx" input="Hy">7.7270938e-02 -1.8876228e-01</value>
        <value output="Hy" input="Hx">7.7270938e-02 1.8876228e-01</value>
        <value output="Hy" input="Hy">1.0239406e+00 0.0000000e+00</value>
      </T.INVSIGCOV>
      <T.RESIDCOV type="complex" size="1 1">
        <value output="Hz" input="Hz">1.4507423e-04 0.0000000e+00</value>
      </T.RESIDCOV>
    </Period>
    <Period value="5.321700000e+01" units="secs">
      <Z type="complex" size="2 2" units="[mV/km]/[nT]">
        <value name="Zxx" output="Ex" input="Hx">1.2709462e-01 1.6123544e-01</value>
        <value name="Zxy" output="Ex" input="Hy">2.3405933e+00 1.9155175e+00</value>
        <value name="Zyx" output="Ey" input="Hx">-3.9443738e+00 -4.2060302e+00</value>
        <value name="Zyy" output="Ey" input="Hy">-3.7781399e-02 5.0039982e-02</value>
      </Z>
      <Z.VAR type="real" size="2 2">
        <value name="Zxx" output="Ex" input="Hx">3.1848781e-03</value>
        <value name="Zxy" output="Ex" input="Hy">4.6887715e-03</value>
        <value name="Zyx" output="Ey" input="Hx">5.1026416e-03</value>
        <value name="Zyy" output="Ey" input="Hy">3.7500338e-03</value>
      </Z.VAR>
      <Z.INVSIGCOV type="complex" size="2 2">
        <value output="Hx" input="Hx">9.4898458e-01 0.0000000e+00</value>
        <value output="Hx" input="Hy">1.3967879e-01 2.8152877e-01</value>
        <value output="Hy" input="Hx">1.3967879e-01 -2.8152877e-01</value>
        <value output="Hy" input="Hy">1.0537579e+00 0.0000000e+00</value>
      </Z.INVSIGCOV>
      <Z.RESIDCOV type="complex" size="2 2">
        <value output="Ex" input="Ex">3.8643454e-03 0.0000000e+00</value>
        <value output="Ex" input="Ey">-2.9012108e-04 -6.5738707e-04</value>
        <value output="Ey" input="Ex">-2.9012108e-04 6.5738707e-04</value>
        <value output="Ey" input="Ey">4.3743660e-03 0.0000000e+00</value>
      </Z.RESIDCOV>
      <T type="complex" size="1 2" units="[]">
        <value name="Tx" output="Hz" input="Hx">2.0290179e-01 -9.0130024e-03</value>
        <value name="Ty" output="Hz" input="Hy">-4.4231325e-02 -7.6805618e-02</value>
      </T>
      <T.VAR type="real" size="1 2">
        <value name="Tx" output="Hz" input="Hx">1.3097071e-04</value>
        <value name="Ty" output="Hz" input="Hy">2.1973409e-04</value>
      </T.VAR>
      <T.INVSIGCOV type="complex" size="2 2">
        <value output="Hx" input="Hx">9.4898458e-01 0.0000000e+00</value>
        <value output="Hx" input="Hy">1.3967879e-01 2.8152877e-01</value>
        <value output="Hy" input="Hx">1.3967879e-01 -2.8152877e-01</value>
        <value output="Hy" input="Hy">1.0537579e+00 0.0000000e+00</value>
      </T.INVSIGCOV>
      <T.RESIDCOV type="complex" size="1 1">
        <value output="Hz" input="Hz">1.6964295e-04 0.0000000e+00</value>
      </T.RESIDCOV>
    </Period>
  </Data>
  <PeriodRange min="7.3" max="53.217" />
  <MtfastRecord>{"mtfast_record": 2,
"written_by": "mtfast 0.1.0",
"site": {"name":"S01","latitude":-28.50111,"longitude":134.47621,"elevation":219.5,"declination":5.25},
"history": {"version":"0.1.0","method":"remote","start":"2024-05-10T00:00:00","end":"2024-05-24T00:00:00","remotes":["BOU"],"inputs":{"S01":["day 1.TXT"],"BOU":["bou.sec.gz"]},"settings":{"robust":true,"min_period":5.0,"taper":"hann"}},
"warnings": ["a period of 437 s is missing in ex"],
"packed": "c-qWTZEM0X5Z+Ibd_GFrP]Ms;DMdniYM[@v64zDnzwfRUbafLy+PpyXyxfx`C()rdt`V'UNED[+Ns,UXk}NIc^;:dTLUbORwRcfR.17heBH^+KzX4J{,3IE2wrTY?5FiBb++e@xjcr^XJ{GO(7q#1:M_UhqjZg.?nO;`Fv%D1uC.T6#2@bUFj-n'l_-%4eA(Hq':+?wRtWJ#5eihKqrgb{1jH;^Y4B`;58E+yb.g}DhWI+LJk7m1z6Pi-5a'[_B-gVu0n$z8LNV#Ww6N0f@I?N:b5]-ojI,J*L9Z1dPaCosm)U{U%MD[pA+If%d_{hR65KA*o6%Ez'52.Qm8XM7v[CHZ6eJhxAG9GuXU)mdOYYczTnM^M-n6:qcSD5xxikar$Aan1[S.Y`iTC(FT1Tio$:xqo9l2:$w*I3;IGK_gEL:T%i-6OyN2D{A^fF$qNqdYqsfQ-uDcPm@[ORq42$S%5Z62f[gZz_aQ'[t1(:ejKa:l2812t1S?zuDbj-CT(5{'N8IQf6QGmmM#Fj5x#C*RE2ZpKS%QUml*ec$(hKZi_dOkKW08Ii,a5zGX3G,,e:f{KF}-u]Gh]-vH#Eb3#DU@Zj~{'%RTNS$''PwwglTClK[Dxn2d5f82d0oLUED{BO^eopAG7f*O#WE1JJWwC~{-`%P*L4'[+qvcJl@%5n0tiey)Z)cpUf@+v{^R{,HXcLsuh[Jxmg1IfNy$Ipbg0vZ0B7yg^Kr0[8nh(#Z^f_'x4xD:~;2#_K0[_lw[iyY@ni0n79R0tzZHxI,i^yD*;bW]ysWc[[i0xBJo7rgd+43%a4z5',~B}qq%Z$O6KvMC*]^SsuygY0G151XNV%lA~E@zxdt'*B7]tWLO[DkmJ0Gf;jbA$a%Sd;ga}Wf}q%KvFk1VsX9~kP#M^{?_0,+xu3C`I9]afTV-]^9e'KK*oFNmM_2lzUejsvKzkc]8'vAYO,J-mu_-j,4^O;5N8peP$^)q::1'5:,Q9}H`}5Cs'jEQpoWG9pIN;?QeTe8urme75E7MN%6Y4,od?JU#rwTpAh~Sb%6EUK0~ycwTm*`BdakYoS:7*wtTP3oY:%%4kbLmq'Q~x0f#m)p:eF.N24w8nv2WYieS0^Y0.sSrIB;V9Ss:OZ@Sfc}_5c]xb{^h*X'pKDM}h2ynr5ygJ73;fP];l7z4p$h.kw,Bacz0@Rau]Sh?Sj[b)(uFeV`%xPM'pkd$;U5dGs)larEH99s9Q)IJgU9{_(^6faK}zdk'B5F}9xEfAGk@lRHlU*^^6IR39]#PLbeZl.n'%Fg@3KqV$,zZ(t*fM*F+aBUdf:T{Z'bMn)+B'ypX3*0yT8Ymch'ZnjAKvHvC_PZ2?^Kf%GQ-2u-s5aEh'@[220x3X[t9#NY?lQ]Gt.``;r?hSE]Sfdl3%Y?Qfb}k+C)_,j}gMiL6C)W;D6_pj:06@d?69"}</MtfastRecord>
</EM_TF>
